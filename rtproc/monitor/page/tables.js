// The tables of stations, satellites, links and events.

import {byId, setTable} from "./dom.js";
import {STATES, dateAndTime, duration, fixed, isoTime, stationLink} from "./format.js";

const WORST_FIRST = ["alarm", "waiting", "good"];
const SHOWN_EVENTS = 30;

export function showStations(stations, shownName, extraAge_s) {
  byId("overview").hidden = stations.every(each => each.name === shownName);
  const ordered = [...stations].sort((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state));
  setTable("stations", ordered, {
    key: each => each.name,
    link: each => stationLink(each.name),
    columns: {
      Station: each => each.name || "The station",
      State: each => STATES[each.state],
      Satellites: each => each.is_stale ? "–" : each.satellites_used,
      "Age of data": each => duration(each.data_age_s == null ? null : each.data_age_s + extraAge_s),
      Reason: each => each.reason,
    },
  });
}

export function showSatellites(sky) {
  const isUsed = each => each.status === "used";
  setTable("satellites", [...sky].sort((a, b) => isUsed(a) - isUsed(b)), {
    key: each => each.satellite,
    columns: {
      Name: each => each.satellite,
      Use: each => isUsed(each) ? "used" : "left out",
      Why: each => each.reason,
      "Elev. (°)": each => fixed(each.elevation_deg, 0),
      "C/N0 (dB-Hz)": each => Object.entries(each.cn0_dbhz).map(([signal, value]) => `${signal} ${fixed(value, 0)}`).join(", "),
      "Residual (m)": each => fixed(each.residual_m, 2),
      "Correction (m)": each => fixed(each.correction_m, 2),
      "Grid iono. (m)": each => fixed(each.ionosphere_m, 2),
      "Bias (m)": each => fixed(each.bias_m, 2),
      "Slant TEC (TECU)": each => each.tec_calibration ? `${fixed(each.slant_tec_tecu, 1)} ± ${fixed(each.tec_sigma_tecu, 1)}` : "–",
      "ROTI (TECU/min)": each => fixed(each.roti_tecu_min, 2),
      Arc: each => duration(each.arc_s),
    },
  });
}

function linkState({readers, connected, bytes, has_connected, sending, reason}) {
  if (sending !== undefined) return sending ? "sending" : `▲ ${reason}`;
  if (connected === false && !readers) return has_connected ? "▲ down" : "… waiting to connect";
  if (readers != null) return `${readers} reading`;
  return connected ? "connected" : bytes ? "open" : "… waiting";
}

export function showLinks({sources, consumers}) {
  setTable("links", [...sources, ...consumers], {
    key: each => `${each.format} ${each.name}`,
    columns: {
      Role: each => each.format ? `${each.format} out` : each.is_base ? "base" : "source",
      Address: each => each.name,
      State: linkState,
      "Rate (byte/s)": each => fixed(each.bytes_per_s, 0),
      Errors: each => each.errors,
      Reconnections: each => each.reconnections,
      "Failed attempts": each => each.failed_attempts,
    },
  });
}

// Slips and other routine events are only in the timeline, since they would drown the rest.
export function showEvents(events) {
  setTable("events", events.filter(each => !each.is_routine).slice(-SHOWN_EVENTS).reverse(), {
    key: each => each.number,
    columns: {
      "GPS time": each => each.time_s ? dateAndTime(isoTime(each.time_s)).slice(5) : "–",
      Event: each => each.message,
    },
  });
}
