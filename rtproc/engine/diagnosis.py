"""Says why there is no position, or why a wish was not met."""

from collections import Counter

from rtproc.gnss import sky as status
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Fix
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

_PATIENCE_NS = 45 * SECOND_NS
"""A receiver needs half a minute to hear ephemerides."""
_SBAS_REASONS = range(status.NOT_IN_MASK, status.NO_ERROR_BOUND + 1)


def status_counts(sky: Array) -> dict[str, int]:
    return {
        status.STATUS_NAMES[code]: count
        for code, count in Counter(sky["status"].tolist()).most_common()
    }


def explain_no_fix(sky: Array, heard_sbas: bool) -> str:
    """One sentence with the commonest cause and its remedy."""
    counts = Counter(sky["status"].tolist())
    wanted = [code for code, _ in counts.most_common() if code != status.SYSTEM_NOT_USED]
    cause = next((code for code in wanted if code != status.NO_SOLUTION), status.NO_SOLUTION)
    if not wanted:
        return "No satellite of the chosen systems is observed; widen --systems."
    if cause == status.NO_EPHEMERIS:
        return (
            "Ephemerides are missing; enable them on the sender (UBX RXM-SFRBX, RTCM 1019 and "
            "1020, or its profile in configs/), "
            "or add a navigation file or an ephemeris stream as another source."
        )
    if cause == status.NO_PRODUCT:
        return (
            "No precise product or SSR correction covers the satellites at this time; "
            "supply those of the day, or use --corrections auto."
        )
    if cause == status.NO_CHANNEL:
        return (
            "The GLONASS channel numbers are not known; add a navigation file, "
            "or give --glonass-channels."
        )
    if cause == status.STALE_EPHEMERIS:
        return (
            "The ephemerides are not of the observations' time; supply current ones, "
            "or check --date."
        )
    if cause == status.NOT_IN_MASK and not heard_sbas:
        return (
            "SBAS is requested but no SBAS message has arrived; enable SBAS and UBX RXM-SFRBX, "
            "add an SBAS log as a source, or use --corrections auto."
        )
    tally = ", ".join(f"{count} {name}" for name, count in status_counts(sky).items())
    remedy = "check the antenna's view, --mask and --systems"
    if cause in _SBAS_REASONS:
        remedy = "wait for more correction messages or use --corrections auto"
    elif cause == status.NO_SECOND_FREQUENCY:
        remedy = "use --frequencies auto"
    return f"Too few satellites are usable ({tally}); {remedy}."


class Commentary:
    """Turns changes from epoch to epoch into events."""

    def __init__(self) -> None:
        self._mode: tuple[str, str] | None = None
        self._faulty: dict[int, int] = {}
        self._fix_ns = 0
        self._complained = False

    def note_fix(self, time_ns: int, fix: Fix, faults: int, sky: Array) -> list[Event]:
        events = self._new_faults(time_ns, sky) if faults else []
        if self._mode != (fix.mode, fix.ionosphere) or self._complained:
            self._mode = (fix.mode, fix.ionosphere)
            text = (
                f"Positions use {fix.mode} orbits and clocks, and the {fix.ionosphere} ionosphere."
            )
            details = {
                "mode": fix.mode,
                "ionosphere": fix.ionosphere,
                "satellites": status_counts(sky),
            }
            events.append(Event(time_ns, "mode", text, details))
        self._fix_ns, self._complained = time_ns, False
        return events

    def note_no_fix(self, time_ns: int, sky: Array, heard_sbas: bool) -> list[Event]:
        self._fix_ns = self._fix_ns or time_ns
        if self._complained or time_ns - self._fix_ns < _PATIENCE_NS:
            return []
        self._complained = True
        return [warning(time_ns, "no_position", explain_no_fix(sky, heard_sbas))]

    def _new_faults(self, time_ns: int, sky: Array) -> list[Event]:
        events = []
        for satellite, code, residual_m in sky[["satellite", "status", "residual_m"]].tolist():
            if code != status.FAULT:
                continue
            if time_ns - self._faulty.get(satellite, 0) > 2 * _PATIENCE_NS:
                name = satellite_name(satellite)
                text = f"{name} is left out: its range is {residual_m:.1f} m off."
                events.append(
                    Event(
                        time_ns,
                        "fault",
                        text,
                        {"satellite": name, "residual_m": round(residual_m, 2)},
                    )
                )
            self._faulty[satellite] = time_ns
        return events
