// How far a calibration or a survey has come.

import {byId, setFacts, setList, setText} from "./dom.js";
import {duration} from "./format.js";

const JOBS = {calibration: "Calibration", survey: "Survey"};

export function showProgress(progress, hasEnded) {
  byId("progress").hidden = !progress;
  if (!progress) return;
  const {hours, target_hours, waiting_for} = progress, span = count => duration(3600 * count);
  setText("job", JOBS[progress.job]);
  setText("job-hours", target_hours
    ? `${span(hours)} of ${span(target_hours)}; ${span(Math.max(target_hours - hours, 0))} to go`
    : `${span(hours)} of usable data so far`);
  Object.assign(byId("job-bar"), {hidden: !target_hours, max: target_hours ?? 1, value: hours});
  setText("job-obstacle", progress.obstacle && `▲ ${progress.obstacle}`);
  setFacts("job-result", Object.entries(progress.result));
  byId("progress").classList.toggle("ended", hasEnded);
  setText("job-waits", hasEnded ? "It ended without" : "Still waiting for");
  byId("job-waits").hidden = !waiting_for.length;
  setList("job-needs", waiting_for);
}
