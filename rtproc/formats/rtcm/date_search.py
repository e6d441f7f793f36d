"""Finds the date of an RTCM stream, whose observations carry no week."""

from collections import deque

from rtproc.formats.broadcast.conversion import ERA_NS, first_week, glonass_frame_time_ns
from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, TimeHints
from rtproc.formats.rtcm.station import DATE_WRAP_NS
from rtproc.gnss.ephemeris import ON_AIR_BEFORE_NS
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS
from rtproc.gnss.time import (
    DAY_NS,
    HOUR_NS,
    LAST_WEEK,
    MINUTE_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    nearest,
)

_FIRST_ERA_WEEK = {GPS: 1536, QZSS: 1536, NAVIC: 1536, GALILEO: 1800}
"""A 10-bit week is read as June 2009 to January 2029; Galileo's as July 2014 to February 2034."""
SYSTEMS_WITH_ERA = (BEIDOU, GLONASS)
"""Galileo's week would do too, but some senders put GPS's there, which is one era more."""
_AGREEMENT_NS = 4 * HOUR_NS
_HOST_AGREEMENT_NS = 2 * MINUTE_NS
_LATEST_NS = LAST_WEEK * WEEK_NS


def eras_between(time_ns: int, whole_date_ns: int) -> int | None:
    """How many times 1024 weeks a whole date lies after a time; None if it is another date."""
    eras = round((whole_date_ns - time_ns) / ERA_NS)
    is_same = abs(time_ns + eras * ERA_NS - whole_date_ns) < WEEK_NS
    return eras if is_same and EARLIEST_RECEIVER_TIME_NS < whole_date_ns < _LATEST_NS else None


class DateSearch:
    """Collects clues. One counts only if it agrees with the observations' time of week."""

    def __init__(self, hints: TimeHints) -> None:
        self._hints = hints
        self.time_of_week_ns: int | None = None
        self._stated_ns: int | None = None
        self._ephemerides_ns: deque[int] = deque(maxlen=200)
        self._whole_date_ns: int | None = None
        """From an ephemeris that names its era of 1024 weeks, as BeiDou's and GLONASS's can."""

    @property
    def era_is_assumed(self) -> bool:
        """Whether the result rests on short week numbers alone."""
        return self._rough_ns() is None and self._era_ns() is None

    def choose_time_of_week(self, candidates_ns: list[int]) -> None:
        """The first with which a clue agrees, or else the first."""
        for candidate_ns in candidates_ns if len(candidates_ns) > 1 else ():
            self.time_of_week_ns = candidate_ns
            if self._own_date_ns() is not None:
                return
        self.time_of_week_ns = candidates_ns[0]

    def add_stated(self, time_ns: int) -> None:
        """A whole date, from message 1013 or NMEA."""
        if time_ns >= EARLIEST_RECEIVER_TIME_NS:
            self._stated_ns = time_ns
        else:  # It may as well be unset, so it only names the era of an ephemeris's date.
            self._whole_date_ns = time_ns + DATE_WRAP_NS

    def add_ephemeris(self, system: int, fields: dict[str, float]) -> None:
        if (time_ns := self.ephemeris_clue(system, fields)) is not None:
            self._ephemerides_ns.append(time_ns)
            if system in SYSTEMS_WITH_ERA:
                self._whole_date_ns = time_ns

    def ephemeris_clue(self, system: int, fields: dict[str, float]) -> int | None:
        """Roughly when an ephemeris came on the air."""
        if system == GLONASS:
            dated = fields["has_cycle"] and fields["cycle"] and fields["day"]
            return glonass_frame_time_ns(fields) - MOSCOW_OFFSET_NS if dated else None
        week_ns = (int(fields["week"]) + first_week(system)) * WEEK_NS
        if system != BEIDOU:
            era_start_ns = _FIRST_ERA_WEEK[system] * WEEK_NS
            week_ns = era_start_ns + (week_ns - era_start_ns) % ERA_NS
        on_air_ns = int(fields["orbit_time_s"]) * SECOND_NS - int(ON_AIR_BEFORE_NS[system])
        return week_ns + on_air_ns % WEEK_NS  # The week is that of transmission.

    def agrees(self, time_ns: int, tolerance_ns: int = _AGREEMENT_NS) -> bool:
        if self.time_of_week_ns is None:
            return True
        return abs(nearest(self.time_of_week_ns, WEEK_NS, time_ns) - time_ns) <= tolerance_ns

    def result(self) -> int | None:
        """A time within hours of the stream's start, or None while nothing tells."""
        hints = self._hints
        own_ns = self._own_date_ns()
        rough_ns = self._rough_ns()
        if own_ns is not None and rough_ns is not None:
            own_ns = nearest(own_ns, ERA_NS, rough_ns)
            overruled = hints.stated_ns is not None and abs(own_ns - rough_ns) >= 3 * DAY_NS
            return rough_ns if overruled else own_ns
        live = hints.host_ns is not None and self.time_of_week_ns is not None
        if rough_ns is None and live and self.agrees(hints.host_ns or 0, _HOST_AGREEMENT_NS):
            return hints.host_ns
        if own_ns is not None:
            return nearest(own_ns, ERA_NS, self._era_ns() or own_ns)
        return rough_ns

    def _rough_ns(self) -> int | None:
        return self._hints.stated_ns or self._hints.learned_ns

    def _era_ns(self) -> int | None:
        """A whole date that lies whole eras from the stream's own, to within a week."""
        own_ns = self._own_date_ns() or self._hints.host_ns or 0
        for time_ns in (self._stated_ns, self._whole_date_ns, self._hints.host_ns):
            if time_ns and eras_between(own_ns, time_ns) is not None:
                return time_ns
        return None

    def _own_date_ns(self) -> int | None:
        if self._stated_ns is not None and self.agrees(self._stated_ns):
            return self._stated_ns
        clues_ns = sorted(filter(self.agrees, self._ephemerides_ns))
        return clues_ns[len(clues_ns) // 2] if clues_ns else None
