"""A station's history and events as the page fetches them: whole at first, then what is new."""

import math

import msgspec
import numpy as np

from rtproc.monitor.history import COLUMNS, History
from rtproc.monitor.status import Json
from rtproc.monitor.watch import ROUTINE_KINDS, Watch
from rtproc.numerics.arrays import Array, Vector

_X, _FREQUENCY = map(COLUMNS.index, ("x_m", "frequency_offset"))
_SECONDS = [COLUMNS.index(name) for name in ("offset_s", "phase_s")]
_RENAMED = {
    "x_m": "east_m",
    "y_m": "north_m",
    "z_m": "up_m",
    "offset_s": "offset_ns",
    "phase_s": "phase_ns",
    "frequency_offset": "frequency_ps_s",
}
_STEPS_PER_UNIT = [
    1e4 if name in ("x_m", "y_m", "z_m", "zenith_delay_m") else 1e3 for name in COLUMNS
]
_TIME_ROUNDING_S = 0.001


class Mark(msgspec.Struct, frozen=True):
    """How much a page has. It sends back the mark of the previous answer."""

    edition: str = ""
    time_s: float = 0.0
    events: int = 0


def course(watch: Watch, mark: Mark, since_s: float = 0.0) -> Json:
    history, known_m = watch.history or History(), watch.engine.status.known_marker_m
    reference_m = known_m or history.first_fix_m
    edition = f"{history.edition}-{hash(reference_m or 0):x}"
    if is_whole := mark.edition != edition:
        mark = Mark()
    day, recent, biases = (
        rows[rows[:, 0] > max(mark.time_s, since_s) + _TIME_ROUNDING_S]
        for rows in (history.day.rows, history.recent.rows, history.biases.rows)
    )
    events = sorted(each for each in (*watch.notable, *watch.routine) if each[0] > mark.events)
    return {
        "mark": Mark(edition, history.latest_s, watch.event_count),
        "is_whole": is_whole,
        "is_known": known_m is not None,
        "columns": [_RENAMED.get(name, name) for name in COLUMNS],
        "day": _in_page_units(day, watch, reference_m),
        "recent": _in_page_units(recent, watch, reference_m),
        "bias_names": history.bias_names,
        "biases": biases[:, : 1 + 2 * len(history.bias_names)].round(3).tolist(),
        "events": [
            {
                "number": number,
                "time_s": event.time_ns * 1e-9 or math.nan,
                "kind": "recovery" if event.details.get("state") == "closed" else event.kind,
                "is_routine": event.kind in ROUTINE_KINDS,
                "message": event.placed_message.encode(errors="replace").decode(),
            }
            for number, event in events
        ],
    }


def _in_page_units(rows: Array, watch: Watch, reference_m: Vector | None) -> list[list[float]]:
    """It alters `rows`."""
    if reference_m:
        rows[:, _X : _X + 3] = watch.local_m(rows[:, _X : _X + 3], reference_m)
    rows[:, _SECONDS] *= 1e9
    rows[:, _FREQUENCY] *= 1e12
    return (np.rint(rows * _STEPS_PER_UNIT) / _STEPS_PER_UNIT).tolist()
