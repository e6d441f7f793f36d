"""Runs the slip tests in turn, and reports what they find."""

import math

import numpy as np

from rtproc.filters.carrier import CONTINUOUS, FIRST_SLIP, GEOMETRY_FREE, VERDICT_NAMES
from rtproc.filters.slips import combinations, geometry, lock
from rtproc.filters.slips.clock_jumps import find_jump
from rtproc.filters.slips.state import ARC, RECEIVER, TRACK, condemn, is_linked
from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import SATELLITE_COUNT, satellite_name
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_name
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel

_FIRST_FACTOR = 3.0
"""A pass starts low and noisy, so its tests start wide and tighten."""


class SlipControl:
    def __init__(self) -> None:
        self._receiver = np.zeros(1, RECEIVER)
        self._receiver["generation"] = 1
        self._arcs = np.zeros((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), ARC)
        self._tracks = np.zeros(SATELLITE_COUNT, TRACK)

    def check(
        self,
        time_ns: int,
        origin_m: Array,
        position_m: Array,
        is_static: bool,
        rows: Array,
        sky: Array,
        carriers: Array,
    ) -> list[Event]:
        """Judge every phase, and set the rows' flags and lock times to match.

        The sky is modelled about `origin_m`; `position_m` is the best position at hand.
        """
        slips, code_jump_m, phase_jump_m = _check(
            self._receiver,
            self._arcs,
            self._tracks,
            time_ns,
            origin_m,
            position_m,
            is_static,
            rows,
            sky,
            carriers,
        )
        events = _slip_events(time_ns, rows, carriers) if slips else []
        if code_jump_m or phase_jump_m:
            events.append(_jump_event(time_ns, code_jump_m, phase_jump_m))
        return events


def _slip_events(time_ns: int, rows: Array, carriers: Array) -> list[Event]:
    verdicts = carriers["verdict"][: len(rows)]
    satellites, signals = rows["satellite"], rows["signal"]
    events: dict[int, Event] = {}
    for index in np.flatnonzero(verdicts >= FIRST_SLIP).tolist():
        satellite = satellites.item(index)
        if satellite not in events:
            name, cause = satellite_name(satellite), VERDICT_NAMES[verdicts.item(index)]
            details = {"satellite": name, "cycles": {}, "action": "reset", "cause": cause}
            events[satellite] = Event(
                time_ns, "slip", f"{name} starts a new arc ({cause}).", details
            )
        events[satellite].details["cycles"]["L" + signal_name(satellite, signals.item(index))] = (
            None
        )
    return list(events.values())


def _jump_event(time_ns: int, code_jump_m: float, phase_jump_m: float) -> Event:
    code_ms, phase_ms = (
        round(jump_m / LIGHT_MILLISECOND_M) for jump_m in (code_jump_m, phase_jump_m)
    )
    text = f"The receiver clock jumped by {code_ms} ms in the code and {phase_ms} ms in the phase."
    return Event(time_ns, "clock_jump", text, {"code_ms": code_ms, "phase_ms": phase_ms})


@kernel
def _check(
    receivers: Array,
    arcs: Array,
    tracks: Array,
    time_ns: int,
    origin_m: Array,
    position_m: Array,
    is_static: bool,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> tuple[int, float, float]:
    receiver = receivers[0]
    elapsed_s = (time_ns - receiver.time_ns) * 1e-9
    lock.link_phases(
        time_ns, min(receiver.interval_s, elapsed_s) or elapsed_s, rows, arcs, carriers
    )
    find_jump(receiver, time_ns, rows, sky, arcs, carriers)
    for view in sky:
        track = tracks[view.satellite]
        _start_tests(time_ns, view, track, rows, carriers)
        if track.reference_row >= 0:
            combinations.check_geometry_free(view, track, rows, carriers)
    geometry.check_geometry(receiver, origin_m, is_static, rows, sky, tracks, carriers)
    if not (receiver.code_jump_m or receiver.phase_jump_m):
        combinations.check_doppler(rows, sky, tracks, arcs, carriers)
    for view in sky:
        track = tracks[view.satellite]
        if track.suspect:
            condemn(view, track, carriers, GEOMETRY_FREE)
        combinations.check_wide_lane(view, track, rows, carriers)
        combinations.learn_ionosphere_rate(track)
        if _finish_tests(view, track, carriers):
            track.seen_ns = time_ns
            geometry.remember_range(receiver, origin_m, position_m, view, track)
        elif view.clock_step_m != 0.0:
            track.generation = -1  # The range that it remembers is that of another ephemeris.
    receiver.interval_s, receiver.time_ns = elapsed_s if receiver.time_ns else 0.0, time_ns
    return (
        lock.extend_arcs(time_ns, rows, arcs, carriers),
        receiver.code_jump_m,
        receiver.phase_jump_m,
    )


@kernel
def _start_tests(time_ns: int, view: Row, track: Row, rows: Array, carriers: Array) -> None:
    if time_ns - track.seen_ns > lock.NEW_PASS_NS:
        track.geometry_free_factor = track.geometry_factor = _FIRST_FACTOR
        track.doppler_factor = 1.0
        track.ionosphere_samples, track.ionosphere_rate_m_s = 0, 0.0
    track.interval_s, track.ionosphere_step_m = (time_ns - track.seen_ns) * 1e-9, math.nan
    track.reference_row = track.partner_row = -1
    track.suspect = track.checked = False
    for index in range(view.first_row, view.end_row):
        if not is_linked(carriers[index], track):
            continue
        if track.reference_row < 0:
            track.reference_row = index
        elif combinations.can_pair(rows[track.reference_row], rows[index]):
            track.partner_row = index
            break


@kernel
def _finish_tests(view: Row, track: Row, carriers: Array) -> bool:
    """Hand the measured ionosphere to the rows that span it. False if there is no phase."""
    has_phase = False
    for index in range(view.first_row, view.end_row):
        carrier = carriers[index]
        has_phase |= not math.isnan(carrier.step_m)
        if carrier.verdict == CONTINUOUS and carrier.since_ns == track.seen_ns:
            carrier.ionosphere_step_m = track.ionosphere_step_m
    return has_phase
