// Values as text. Times are GPS time, whatever the browser's time zone.

const GPS_EPOCH_S = 315964800;

export const STATES = {good: "✔ All is well", waiting: "… Waiting", alarm: "▲ Alarm"};

export const fixed = (value, digits, unit = "") =>
  value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]*$)/, "") + unit;

export const metres = value => fixed(value, value < 0.1 ? 3 : value < 1 ? 2 : value < 100 ? 1 : 0, " m");

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 100) return fixed(seconds, 0, " s");
  return seconds < 6000 ? fixed(seconds / 60, 0, " min") : fixed(seconds / 3600, 1, " h");
}

// To the nanosecond or better.
export function clockOffset(seconds) {
  if (seconds == null) return "–";
  if (Math.abs(seconds) < 1e-6) return fixed(seconds * 1e9, 1, " ns");
  return Math.abs(seconds) < 1e-3 ? fixed(seconds * 1e6, 3, " µs") : fixed(seconds * 1e3, 6, " ms");
}

export const isoTime = seconds => new Date(Math.round((seconds + GPS_EPOCH_S) * 1000)).toISOString().slice(0, 23);
export const secondsOf = text => Date.parse(`${text.replace(" ", "T")}Z`) / 1000 - GPS_EPOCH_S;
export const timeOfDay = iso => iso.slice(11, 19);
export const dateAndTime = iso => iso.slice(0, 19).replace("T", " ");

export const stationLink = name => `?${new URLSearchParams({station: name})}`;
