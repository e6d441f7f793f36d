"""RTCM frames to dated records."""

import contextlib
from collections import deque

import numpy as np

from rtproc.formats.broadcast import time_offsets
from rtproc.formats.broadcast.conversion import ERA_NS, to_record
from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, Calendar
from rtproc.formats.rtcm import ephemeris, legacy, ssr, station
from rtproc.formats.rtcm.date_search import SYSTEMS_WITH_ERA, DateSearch, eras_between
from rtproc.formats.rtcm.msm import decode_msm
from rtproc.formats.rtcm.msm_layout import MAXIMUM_CELLS, SYSTEM_OF_DECADE
from rtproc.formats.rtcm.observation_times import (
    ObservationTimes,
    TimeField,
    likeliest_times_of_week_ns,
)
from rtproc.formats.tally import Tally
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.observations import empty_observations
from rtproc.gnss.records import Event, Observations, Record, StationFacts, warning
from rtproc.gnss.satellites import BEIDOU, GLONASS, SATELLITE_COUNT
from rtproc.gnss.time import (
    BEIDOU_LAG_NS,
    DAY_NS,
    HOUR_NS,
    MILLISECOND_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    iso_text,
    nearest,
)
from rtproc.numerics.arrays import byte_view

MAXIMUM_UNDATED_FRAMES = 20_000
_FRAMES_TO_AWAIT_OBSERVATIONS, _FRAMES_TO_AWAIT_EPOCH = 100, 16
_ERA_PATIENCE_NS = 65 * SECOND_NS
_WITHOUT_WHOLE_RANGE = frozenset(
    {1001, 1003, 1009, 1011}
    | {10 * decade + level for decade in SYSTEM_OF_DECADE for level in (1, 2, 3)}
)
_SYSTEM_OF_OBSERVATIONS = {
    10 * decade + level: system
    for decade, system in SYSTEM_OF_DECADE.items()
    for level in range(4, 8)
} | {message: system for message, (system, _) in legacy.MESSAGES.items()}


class RtcmDecoder:
    """Holds frames back until the date is known, so that none is lost or misdated."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._search = DateSearch(calendar.hints)
        self._undated: deque[bytes] = deque(maxlen=MAXIMUM_UNDATED_FRAMES)
        self._undated_glonass_epochs = 0
        self._undated_times_ns: dict[int, int] = {}
        """Each system's latest time of week, GLONASS aside."""
        self._first_epoch_frames = 0
        """Of an epoch that has yet to end: the day is decided when all its systems have voted."""
        self._times = ObservationTimes(calendar, tally)
        self._unread = UnreadSignals("RTCM", tally)
        self._latest: dict[int, bytes] = {}
        self._jumps = 0
        self._assumed_ns = 0
        """The date, while its era of 1024 weeks is only assumed and that has not been said."""
        self._first_epoch_ns = 0
        self._is_era_sure = True
        self._phase_offsets_cycles = np.zeros((SATELLITE_COUNT, 2))

    @property
    def undated_observations(self) -> bool:
        seen = self._search.time_of_week_ns is not None or self._undated_glonass_epochs > 0
        return seen and bool(self._undated)

    def add_date(self, time_ns: int) -> list[Record]:
        """Take a whole date from another protocol on the same port."""
        self._search.add_stated(time_ns)
        return self.release(patient=True)

    def decode(self, frame: bytes) -> list[Record]:
        payload = frame[3:-3]
        if len(payload) < 2:
            return []
        message = payload[0] << 4 | payload[1] >> 4
        self._tally.messages["RTCM", message] += 1
        if message in _WITHOUT_WHOLE_RANGE:
            self._tally.unknown_messages += 1
            return self._tally.warn_once(
                self._calendar.now_ns,
                "unsupported_message",
                f"RTCM {message} lacks whole milliseconds of range and is not supported; "
                "have the sender use MSM4 to MSM7, or 1004 and 1012.",
                str(message),
            )
        if self._calendar.now_ns and not self._undated:
            return self._decode_dated(payload)
        self._undated.append(payload)
        with contextlib.suppress(ValueError):  # It is counted when it is decoded.
            self._look_for_date(message, payload)
        return self.release(patient=True)

    def end_epoch(self) -> None:
        """No more of it will come."""
        self._first_epoch_frames = 0

    def release(self, *, patient: bool) -> list[Record]:
        """Decode the held frames if the date is known. A patient call waits for a time of week."""
        time_of_week_ns = self._search.time_of_week_ns
        waited = len(self._undated) >= _FRAMES_TO_AWAIT_OBSERVATIONS
        waited |= self._undated_glonass_epochs >= 3
        if not self._undated or (patient and time_of_week_ns is None and not waited):
            return []
        if not self._calendar.now_ns:
            is_incomplete = 0 < self._first_epoch_frames < _FRAMES_TO_AWAIT_EPOCH
            if is_incomplete or (date_ns := self._search.result()) is None:
                return []
            self._is_era_sure = not self._search.era_is_assumed
            self._assumed_ns = 0 if self._is_era_sure else date_ns
            if time_of_week_ns is not None:
                date_ns = nearest(time_of_week_ns, WEEK_NS, date_ns)
            self._calendar.now_ns = date_ns
            self._calendar.hints.learn(date_ns)
            if time_of_week_ns is not None and (
                self._undated_glonass_epochs or not self._times.is_glonass_only
            ):
                self._times.start(date_ns, self._undated_times_ns)
        held, self._undated = self._undated, deque(maxlen=MAXIMUM_UNDATED_FRAMES)
        return [record for payload in held for record in self._decode_dated(payload)]

    def era_note(self) -> list[Record]:
        """Once, if nothing has confirmed the era by the stream's end or its second minute."""
        date_ns, self._assumed_ns = self._assumed_ns, 0
        if not date_ns:
            return []
        first, other = (iso_text(time_ns)[:10] for time_ns in (date_ns, date_ns + ERA_NS))
        text = (
            f"Only a 10-bit GPS week dates it, so it is taken to be of {first}. It could as well "
            f"be 1024 weeks earlier or later ({other}); --date YYYY-MM-DD settles that."
        )
        return [Event(self._calendar.now_ns, "note", text, {"cause": "date_assumed"})]

    def _check_era(self, whole_date_ns: int) -> list[Record]:
        now_ns = self._calendar.now_ns
        if self._is_era_sure or (eras := eras_between(now_ns, whole_date_ns)) is None:
            return []
        self._is_era_sure, self._assumed_ns = True, 0
        return self._move_to(now_ns + eras * ERA_NS) if eras else []

    def _look_for_date(self, message: int, payload: bytes) -> None:
        if (system := _SYSTEM_OF_OBSERVATIONS.get(message)) is not None:
            field = _time_field(message, system, payload)
            time_ns, period_ns, more_follow = field.time_ns, field.period_ns, field.more_follow
            is_repeat = self._undated_times_ns.get(system, time_ns) != time_ns
            self._first_epoch_frames = (
                self._first_epoch_frames + 1 if more_follow and not is_repeat else 0
            )
            self._times.is_glonass_only &= system == GLONASS
            self._undated_glonass_epochs += system == GLONASS
            if system != GLONASS:
                self._undated_times_ns.pop(system, None)
                self._undated_times_ns[system] = time_ns
                self._search.choose_time_of_week(likeliest_times_of_week_ns(self._undated_times_ns))
            elif (
                self._times.is_glonass_only
                and period_ns == WEEK_NS
                and self._undated_glonass_epochs >= 3
            ):
                self._search.time_of_week_ns = time_ns - MOSCOW_OFFSET_NS
        elif (system := ephemeris.SYSTEM_OF_MESSAGE.get(message)) is not None:
            self._search.add_ephemeris(system, ephemeris.decode_fields(message, payload))
        elif (kind := ssr.kind_of(message, payload)) and not ssr.in_glonass_time(kind):
            self._search.time_of_week_ns = ssr.second_of(kind, payload) * SECOND_NS
        elif message == station.DATE_MESSAGE:
            self._search.add_stated(station.decode_date(payload)[0])

    def _decode_dated(self, payload: bytes) -> list[Record]:
        message = payload[0] << 4 | payload[1] >> 4
        try:
            if (system := _SYSTEM_OF_OBSERVATIONS.get(message)) is not None:
                return self._observations(message, system, payload)
            if (system := ephemeris.SYSTEM_OF_MESSAGE.get(message)) is not None:
                return self._ephemeris(message, system, payload)
            if message == station.DATE_MESSAGE:
                return self._date(payload)
            if message in station.STATION_MESSAGES:
                return self._station(message, payload) if self._is_news(message, payload) else []
            if kind := ssr.kind_of(message, payload):
                return [self._corrections(kind, payload)]
            self._tally.skip_message("RTCM", _unread_name(message, payload))
        except ValueError:
            self._tally.damaged_messages += 1
        return []

    def _station(self, message: int, payload: bytes) -> list[Record]:
        return [StationFacts(self._calendar.now_ns, station.decode_station(message, payload))]

    def _corrections(self, kind: ssr.Kind, payload: bytes) -> Record:
        calendar, field_ns = self._calendar, ssr.second_of(kind, payload) * SECOND_NS
        if ssr.in_glonass_time(kind):
            time_ns = calendar.from_moscow_time(field_ns)
        else:
            time_ns, self._times.is_glonass_only = calendar.from_time_of_week(field_ns), False
        if self._times.is_glonass_only or not ssr.in_glonass_time(
            kind
        ):  # Some leave out leap seconds.
            calendar.advance(time_ns)
        return ssr.decode_ssr(kind, payload, time_ns, calendar.now_ns)

    def _is_news(self, key: int, payload: bytes) -> bool:
        if self._jumps != self._calendar.jumps:  # What was decoded may have been dated wrongly.
            self._jumps = self._calendar.jumps
            self._latest.clear()
        news = self._latest.get(key) != payload
        self._latest[key] = payload
        return news

    def _observations(self, message: int, system: int, payload: bytes) -> list[Record]:
        field = _time_field(message, system, payload)
        rows = empty_observations(MAXIMUM_CELLS)
        is_legacy = message in legacy.MESSAGES
        if not is_legacy:
            count = decode_msm(byte_view(payload), system, message % 10, rows, self._unread.table)
        else:
            bands, offsets = legacy.MESSAGES[message][1], self._phase_offsets_cycles
            count = legacy.decode_legacy(byte_view(payload), system, bands, offsets, rows)
        if count < 0:
            raise ValueError("the message is too short for its masks")
        records: list[Record] = []
        time_ns = self._times.date(field, records)
        records += self._unread.warnings(self._calendar.now_ns)
        self._first_epoch_ns = self._first_epoch_ns or time_ns
        if self._assumed_ns and time_ns > self._first_epoch_ns + _ERA_PATIENCE_NS:
            records += self.era_note()
        part = Observations(time_ns, rows[:count], system, field.more_follow, is_legacy)
        part.station_id = (payload[1] & 15) << 8 | payload[2]
        return [*records, part]

    def _ephemeris(self, message: int, system: int, payload: bytes) -> list[Record]:
        if not self._is_news(int.from_bytes(payload[:3]) >> 6, payload):
            return []
        fields = ephemeris.decode_fields(message, payload)
        clue_ns = self._search.ephemeris_clue(system, fields)
        records = self._check_era(clue_ns) if clue_ns and system in SYSTEMS_WITH_ERA else []
        if system != GLONASS and clue_ns:
            clue_ns = nearest(clue_ns, ERA_NS, self._calendar.now_ns)
            # An old ephemeris proves nothing, and the week is ambiguous around its border.
            if clue_ns > self._calendar.now_ns and 4 * HOUR_NS < clue_ns % WEEK_NS < 164 * HOUR_NS:
                records += self._check_date(clue_ns)
        records.append(to_record(system, fields, self._calendar))
        if fields.get("has_cycle"):  # GLONASS's string 5 is in it too.
            records += time_offsets.glonass(fields, self._calendar)
        return records

    def _date(self, payload: bytes) -> list[Record]:
        utc_ns, leap_seconds = station.decode_date(payload)
        if utc_ns >= EARLIEST_RECEIVER_TIME_NS:
            records = self._check_era(utc_ns) + self._check_date(utc_ns)
        else:
            records = self._check_era(utc_ns + station.DATE_WRAP_NS)
            if abs(utc_ns + station.DATE_WRAP_NS - self._calendar.now_ns) > WEEK_NS:
                return records  # The sender does not know the date.
        if leap_seconds is not None:
            records += self._calendar.take_leap_seconds(leap_seconds, self._calendar.now_ns)
        return records

    def _check_date(self, clue_ns: int) -> list[Record]:
        """Follow the stream's own word on the week, as is needed after an outage of days."""
        calendar = self._calendar
        shift_ns = nearest(calendar.now_ns, WEEK_NS, clue_ns) - calendar.now_ns
        if not shift_ns or abs(calendar.now_ns + shift_ns - clue_ns) > 4 * HOUR_NS:
            return []
        if calendar.hints.stated_ns is not None:
            claim = f"The stream dates itself {iso_text(clue_ns)[:10]}"
            text = f"{claim}, which is not the week of --date; correct or drop that option."
            return self._tally.warn_once(calendar.now_ns, "date_conflict", text)
        return self._move_to(calendar.now_ns + shift_ns)

    def _move_to(self, time_ns: int) -> list[Record]:
        new, old = iso_text(time_ns)[:10], iso_text(self._calendar.now_ns)[:10]
        self._times.move_weeks(time_ns - self._calendar.now_ns)
        self._latest.clear()
        text = f"The stream dates itself {new}, not {old}; following it from here on."
        return [warning(time_ns, "date_changed", text)]


def _unread_name(message: int, payload: bytes) -> int | str:
    """IGS's message holds many, of which some are read."""
    if message == 4076 and len(payload) >= 3:
        return f"4076_{int.from_bytes(payload[:3]) >> 1 & 255:03d}"
    return message


def _time_field(message: int, system: int, payload: bytes) -> TimeField:
    if len(payload) < 7:
        raise ValueError("the message is too short")
    bits = int.from_bytes(payload[3:7])
    if system != GLONASS:
        milliseconds = bits >> 2
        if system == BEIDOU:
            # Some senders subtract BeiDou's 14 s without wrapping at the start of the week.
            milliseconds = (milliseconds + BEIDOU_LAG_NS // MILLISECOND_NS) % 2**30
        if milliseconds * MILLISECOND_NS > WEEK_NS + BEIDOU_LAG_NS:
            raise ValueError("the time is beyond the week")
        return TimeField(system, milliseconds * MILLISECOND_NS, WEEK_NS, bool(bits & 2))
    if message in legacy.MESSAGES:
        return TimeField(system, (bits >> 5) * MILLISECOND_NS, DAY_NS, bool(bits & 16))
    weekday, of_day_ns = bits >> 29, (bits >> 2 & 2**27 - 1) * MILLISECOND_NS
    if weekday == 7:
        return TimeField(system, of_day_ns, DAY_NS, bool(bits & 2))
    return TimeField(system, weekday * DAY_NS + of_day_ns, WEEK_NS, bool(bits & 2))
