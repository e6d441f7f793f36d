"""What is known of the station: its source's word, the user's, and whether the fixes agree."""

import dataclasses
from typing import Any

from rtproc.engine.known_position import KnownPosition, SourcePosition
from rtproc.engine.settings import STATED_TEXT_WIDTHS, Settings
from rtproc.engine.survey_in import SurveyIn
from rtproc.gnss.records import Event, ReceiverFix, Station
from rtproc.gnss.results import Fix
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.vectors import NOWHERE

_RECEIVER_FIX_LIFE_NS = 10 * SECOND_NS


class Site:
    def __init__(self, settings: Settings, markers_m: dict[str, Vector]) -> None:
        """`markers_m` is what coordinate files say, by four-letter code. It may still grow."""
        self._settings, self._markers_m = settings, markers_m
        self.known, self.source_position = KnownPosition(settings.position), SourcePosition()
        self.survey = None
        if settings.survey_in is not None and settings.position is None:
            self.survey = SurveyIn(settings.survey_in, settings.survey_accuracy)
        self.reported = Station()
        """As its source describes it."""
        self.station = Station()
        """As it is used and published."""
        self.receiver_fix: ReceiverFix | None = None
        self._has_calibrated = False
        self.update({})

    def update(self, facts: dict[str, Any]) -> None:
        """What the user states goes before what the source says."""
        reported = self.reported = dataclasses.replace(self.reported, **facts)
        stated: dict[str, Any] = {"calibrated": reported.calibrated or self._has_calibrated}
        if (height_m := self._settings.antenna_height) is not None:
            stated["antenna_offset_m"] = (0.0, 0.0, float(height_m))
        for name in ("antenna", *STATED_TEXT_WIDTHS):
            if text := getattr(self._settings, name):
                stated[name] = text
        self.known.adopt(self._markers_m.get(stated.get("marker", reported.marker)[:4].upper()))
        if self.known.trusted:
            offset_m = stated.get("antenna_offset_m", reported.antenna_offset_m)
            stated["antenna_position_m"] = self.known.antenna_m(offset_m)
        elif self.source_position.is_wrong:
            stated["antenna_position_m"] = None
        if (station := dataclasses.replace(reported, **stated)) != self.station:
            self.station = station

    def note_calibrated(self) -> None:
        """A channel bias has been taken off a published code."""
        if not self._has_calibrated:
            self._has_calibrated = True
            self.update({})

    def known_antenna_m(self, fix: Fix | None = None) -> Vector:
        """NaN if no position is trusted, or if this fix is far from it."""
        if not self.known.trusted or (fix and not self.known.is_near(fix)):
            return NOWHERE
        return self.station.antenna_position_m or NOWHERE

    def recent_receiver_fix(self, time_ns: int) -> ReceiverFix | None:
        own = self.receiver_fix
        return own if own and time_ns - own.time_ns < _RECEIVER_FIX_LIFE_NS else None

    def check(self, time_ns: int, fix: Fix) -> list[Event]:
        """Hold every position that is stated for the station against a fix."""
        events = self.known.check(time_ns, fix)
        if self.survey:
            events += self._survey_in(self.survey, time_ns, fix)
        if not self.known.trusted:
            events += self.source_position.check(time_ns, fix, self.reported.antenna_position_m)
        if events:
            self.update({})
        return events

    def _survey_in(self, survey: SurveyIn, time_ns: int, fix: Fix) -> list[Event]:
        known = self.known
        if known.trusted or known.marker_m != survey.marker_m:
            return []
        if survey.marker_m:
            if not known.has_moved:
                return []
            known.forget()
            return [survey.start_over(time_ns)]
        events = survey.add(time_ns, fix)
        if survey.marker_m:
            known.adopt_survey(time_ns, survey.marker_m)
        return events
