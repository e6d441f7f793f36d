"""`/api/history` and `/api/stream`. The page has no use for them, but programs may."""

import asyncio
import contextlib
from collections.abc import Callable

import numpy as np
from aiohttp import web

from rtproc.monitor.course import Mark, course
from rtproc.monitor.status import Json
from rtproc.monitor.watch import Watch
from rtproc.numerics.arrays import Array

_COLUMNS = (
    "time_s",
    "east_m",
    "north_m",
    "up_m",
    "hpl_m",
    "vpl_m",
    "offset_ns",
    "frequency_ps_s",
    "bias_sigma_m",
    "vertical_tec_tecu",
    "roti_tecu_min",
)
_FRAME_S, _OVERLAP_S, _STALLED_S = 1.0, 3.0, 30.0


def history(watch: Watch, since_s: float) -> Json:
    """What has happened after a time, in GPS seconds."""
    found, known_m = course(watch, Mark(), since_s), watch.engine.status.known_marker_m
    rows = np.reshape(found["day"], (-1, len(found["columns"])))
    columns = dict(zip(found["columns"], rows.T, strict=True))
    columns["bias_sigma_m"] = _median_sigmas_m(watch, columns["time_s"])
    return {
        "reference_m": known_m or (watch.history.first_fix_m if watch.history else None),
        "is_known": known_m is not None,
        "rows": np.column_stack([columns[name] for name in _COLUMNS]).tolist(),
        "events": [
            {"time_s": time_s, "kind": event.kind, "message": event.placed_message}
            for _, event in sorted((*watch.notable, *watch.routine))
            if not 0 < (time_s := event.time_ns * 1e-9) <= since_s
        ],
    }


def _median_sigmas_m(watch: Watch, times_s: Array) -> Array:
    """Of the GLONASS biases, as last sampled before each time."""
    samples = watch.history.biases.rows if watch.history else np.empty((0, 3))
    medians_m = np.ma.median(np.ma.masked_invalid(samples[:, 2::2]), axis=1).filled(np.nan)
    return np.append(np.nan, medians_m.round(3))[np.searchsorted(samples[:, 0], times_s, "right")]


async def stream(
    request: web.Request,
    headers: dict[str, str],
    present: Callable[[], tuple[Watch, Json]],
    encode: Callable[[Json], bytes],
) -> web.StreamResponse:
    """Server-sent events: the status every second, with what has just happened."""
    watch, state = present()
    response = web.StreamResponse(headers=headers | {"Content-Type": "text/event-stream"})
    since_s = watch.engine.status.time_ns * 1e-9
    with contextlib.suppress(OSError, web.HTTPNotFound):  # The reader or the station has gone.
        await response.prepare(request)
        while True:
            now_s = watch.engine.status.time_ns * 1e-9
            frame = state | {"course": history(watch, min(since_s, now_s) - _OVERLAP_S)}
            async with asyncio.timeout(_STALLED_S):
                await response.write(b"data: " + encode(frame) + b"\n\n")
            await asyncio.sleep(_FRAME_S)
            (watch, state), since_s = present(), now_s
    if request.transport:
        request.transport.abort()
    return response
