// Asks rtproc for a frame every second, and keeps the latest state and the history.

const PAUSE_MS = 1000, PATIENCE_MS = 8000, GRID_INTERVAL_MS = 10000;
const DAY_S = 86400, RECENT_ROWS = 960, KEPT_EVENTS = 100, KEPT_ROUTINE_EVENTS = 300;

class Past {
  day = []; recent = []; biases = []; events = []; grid = [];

  extend(course) {
    const named = rows => rows.map(row => Object.fromEntries(course.columns.map((name, at) => [name, row[at]])));
    const biases = course.biases.map(([time_s, ...values]) => ({time_s, values}));
    const ofLastDay = rows => rows.filter(row => row.time_s >= course.mark.time_s - DAY_S);
    if (course.is_whole) Object.assign(this, {day: [], recent: [], biases: [], events: []});
    this.day = ofLastDay([...this.day, ...named(course.day)]);
    this.recent = [...this.recent, ...named(course.recent)].slice(-RECENT_ROWS);
    this.biases = ofLastDay([...this.biases, ...biases]);
    const events = [...this.events, ...course.events];
    this.events = [
      ...events.filter(each => !each.is_routine).slice(-KEPT_EVENTS),
      ...events.filter(each => each.is_routine).slice(-KEPT_ROUTINE_EVENTS),
    ].sort((a, b) => a.number - b.number);
    Object.assign(this, {mark: course.mark, isKnown: course.is_known, biasNames: course.bias_names});
  }
}

export class Feed {
  station = new URLSearchParams(location.search).get("station") ?? "";
  now = null;
  past = new Past();
  stations = [];
  // Null, or {cause, text}. The cause is "silence", "ended", "token", "station" or "refusal".
  failure = null;
  #onChange; #token; #timer; #isAsking = false; #hasEnded = false; #frameMs = 0; #gridMs = 0;

  constructor(onChange) {
    this.#onChange = onChange;
    // It is passed on as it was typed. A cookie then stands in for it, so it can leave the address.
    this.#token = location.search.match(/[?&]token=([^&]*)/)?.[1];
    if (this.#token !== undefined) {
      history.replaceState(null, "", this.station ? `?${new URLSearchParams({station: this.station})}` : ".");
    }
    document.addEventListener("visibilitychange", () => this.#poll());
    this.#poll();
  }

  // While rtproc does not answer, all ages grow by this.
  get sinceFrame_s() {
    return this.failure && this.now ? (Date.now() - this.#frameMs) / 1000 : 0;
  }

  offerToken(token) {
    this.#token = encodeURIComponent(token);
    this.#poll();
  }

  async #poll() {
    if (this.#isAsking) return;
    this.#isAsking = true;
    clearTimeout(this.#timer);
    this.failure = await this.#ask().catch(() => ({cause: this.#hasEnded ? "ended" : "silence"}));
    this.#isAsking = false;
    this.#timer = setTimeout(() => this.#poll(), PAUSE_MS);
    this.#onChange();
  }

  async #ask() {
    const query = new URLSearchParams({station: this.station, ...this.past.mark});
    if (Date.now() - this.#gridMs > GRID_INTERVAL_MS) query.set("grid", "");
    const token = this.#token ? `&token=${this.#token}` : "";
    // Only the start of the answer is timed, since a day of history is slow over a poor link.
    const patience = new AbortController(), timer = setTimeout(() => patience.abort(), PATIENCE_MS);
    const answer = await fetch(`api/frame?${query}${token}`, {signal: patience.signal, cache: "no-store"});
    clearTimeout(timer);
    setTimeout(() => patience.abort(), 8 * PATIENCE_MS);

    if (answer.status === 401) return {cause: "token", text: await answer.text()};
    if (answer.status === 404) {
      [this.stations, this.now] = [(await answer.json()).stations, null];
      return {cause: "station"};
    }
    if (answer.status > 500) return {cause: "silence"}; // A proxy answers in its place.
    if (!answer.ok) return {cause: "refusal", text: await answer.text()};
    this.#take(await answer.json());
    return this.#hasEnded ? {cause: "ended"} : null;
  }

  #take(frame) {
    [this.now, this.stations, this.#hasEnded] = [frame.now, frame.now.stations, frame.has_ended];
    [this.#frameMs, this.#token] = [Date.now(), undefined];
    this.past.extend(frame.course);
    if (frame.grid) [this.past.grid, this.#gridMs] = [frame.grid, Date.now()];
  }
}
