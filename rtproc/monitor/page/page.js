// Ties the feed to the parts of the page.

import {showBanner, showFailure} from "./banner.js";
import {showClock} from "./clock.js";
import {byId, setText} from "./dom.js";
import {Feed} from "./feed.js";
import {duration, timeOfDay} from "./format.js";
import {showPlots} from "./plots.js";
import {showProgress} from "./progress.js";
import {showSky} from "./sky.js";
import {showEvents, showLinks, showSatellites, showStations} from "./tables.js";

const feed = new Feed(show);

function show() {
  const {now, past, failure} = feed;
  const isLost = Boolean(failure), isOld = isLost || now.is_stale;
  document.body.classList.toggle("lost", isLost && Boolean(now));
  byId("login").hidden = failure?.cause !== "token";
  showStations(feed.stations, now?.name, feed.sinceFrame_s);
  if (isLost) showFailure(feed);
  else showBanner(now);

  const main = document.querySelector("main");
  main.hidden = !now;
  if (!now) return;
  main.classList.toggle("stale", isOld);
  byId("old").hidden = !(isOld && now.time_gps);
  if (now.time_gps) {
    const age = duration(now.data_age_s + feed.sinceFrame_s);
    setText("old", `The values below are ${age} old. They are as of ${timeOfDay(now.time_gps)} GPS time.`);
  }
  showProgress(now.progress, failure?.cause === "ended");
  showSky(now.sky);
  showSatellites(now.sky);
  showClock(now);
  showLinks(now);
  showEvents(past.events);
  showPlots(now, past);
}

byId("login").addEventListener("submit", event => {
  event.preventDefault();
  feed.offerToken(byId("token").value);
  byId("token").value = "";
});
