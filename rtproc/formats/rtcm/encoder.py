"""Epochs to an RTCM stream from which another program can position."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtproc.formats.bits import crc24q
from rtproc.formats.rtcm import msm_layout, msm_writer
from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.formats.rtcm.continuity import Continuity
from rtproc.formats.rtcm.ephemeris import MESSAGE_OF_SYSTEM, SYSTEM_OF_MESSAGE, encode_ephemeris
from rtproc.formats.rtcm.station import encode_station
from rtproc.formats.rtcm.time_grid import TimeGrid
from rtproc.formats.source_table import StreamContents
from rtproc.gnss.observations import Observation
from rtproc.gnss.records import Event, Station, warning
from rtproc.gnss.results import Epoch, Variant
from rtproc.gnss.satellites import (
    BEIDOU,
    GLONASS,
    PER_SYSTEM,
    SATELLITE_COUNT,
    SYSTEM_COUNT,
    SYSTEM_NAMES,
    satellite_name,
)
from rtproc.gnss.signals import LEAST_BAND_SEPARATION_HZ, SIGNALS_PER_SYSTEM, signal_name
from rtproc.gnss.status import NO_EPHEMERIS, STALE_EPHEMERIS
from rtproc.gnss.time import (
    BEIDOU_LAG_NS,
    DAY_NS,
    MILLISECOND_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
)
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.rows import Table, sparse_table_2d

STATION_INTERVAL_NS = 10 * SECOND_NS
EPHEMERIS_INTERVAL_NS = 30 * SECOND_NS
_MAXIMUM_PAYLOAD = 1023
_CLOCK_UNKNOWN = 0b10_11
"""DF411 and DF412: its steering and its reference."""
_SMOOTHED_WITHOUT_LIMIT = 0b111
"""DF418. The bit before it, DF417, says that the smoothing is divergence-free."""
_DECADE_OF_SYSTEM = {system: decade for decade, system in msm_layout.SYSTEM_OF_DECADE.items()}
_DEFAULT_CHOICES = RtcmChoices()


def frame(payload: bytes) -> bytes:
    start = b"\xd3" + len(payload).to_bytes(2) + payload
    return start + crc24q(byte_view(start), 0, len(start)).to_bytes(3)


class ObservationEncoder:
    """Observation tables to MSM4 or MSM7 frames."""

    def __init__(self, level: int = 7) -> None:
        self._level = level
        self._offsets = sparse_table_2d(
            msm_writer.PhaseOffset, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM)
        )
        self._spans = np.empty((SATELLITE_COUNT, 2), np.int64)

    def encode(
        self,
        time_ns: int,
        rows: Table[Observation],
        leap_seconds: int,
        station_id: int,
        smoothed: bool = False,
    ) -> bytes:
        """`rows` are sorted and have their frequencies. The time is in whole milliseconds."""
        count = msm_writer.plan_messages(rows, self._spans)
        frames = []
        for number, (start, end) in enumerate(self._spans[:count].tolist(), start=1):
            system = int(rows[start].satellite) // PER_SYSTEM
            payload = np.zeros(_MAXIMUM_PAYLOAD, np.uint8)
            length = msm_writer.encode_body(
                rows[start:end], self._level, time_ns, self._offsets, payload
            )
            header = (10 * _DECADE_OF_SYSTEM[system] + self._level) << 12 | station_id
            header = (header << 30 | _time_field(system, time_ns, leap_seconds)) << 1 | (
                number < count
            )
            header = header << 18 | _CLOCK_UNKNOWN << 4
            if smoothed:
                is_divergence_free = msm_writer.is_dual_frequency(rows[start:end])
                header |= is_divergence_free << 3 | _SMOOTHED_WITHOUT_LIMIT
            body = int.from_bytes(payload[:length].tobytes())
            body |= header << (8 * length - msm_layout.SATELLITE_MASK_BIT)
            frames.append(frame(body.to_bytes(length)))
        return b"".join(frames)


def _time_field(system: int, time_ns: int, leap_seconds: int) -> int:
    if system == GLONASS:
        moscow_ns = time_ns - leap_seconds * SECOND_NS + MOSCOW_OFFSET_NS
        weekday, of_day_ns = divmod(moscow_ns % WEEK_NS, DAY_NS)
        return weekday << 27 | of_day_ns // MILLISECOND_NS
    return (time_ns - (BEIDOU_LAG_NS if system == BEIDOU else 0)) % WEEK_NS // MILLISECOND_NS


class RtcmEncoder:
    """Station messages and ephemerides go first, when they change and at intervals."""

    def __init__(self, smoothed: bool, choices: RtcmChoices = _DEFAULT_CHOICES) -> None:
        self._smoothed, self._choices = smoothed, choices
        self._systems = choices.systems or frozenset(range(SYSTEM_COUNT))
        self._grid, self._continuity = TimeGrid(), Continuity(self._systems)
        self._observations = ObservationEncoder(choices.msm)
        self._ephemerides: dict[int, bytes] = {}
        self._renewed: dict[int, None] = {}
        """The satellites whose new ephemeris has yet to be sent."""
        self._station: Station | None = None
        self._named = np.zeros((SYSTEM_COUNT, SIGNALS_PER_SYSTEM + 1), np.bool_)
        self._named[[system not in self._systems for system in range(SYSTEM_COUNT)]] = True
        self._station_sent_ns = self._ephemerides_sent_ns = 0
        self._latest: Epoch | None = None
        self._greeting = self._latest_msm = b""

    def uncarried(self, epoch: Epoch) -> list[Event]:
        """Names once each signal and satellite of the epoch for which MSM has no number."""
        events = []
        while (index := msm_writer.find_uncarried(epoch.observations, self._named)) >= 0:
            row = epoch.observations[index]
            system, satellite = int(row.satellite) // PER_SYSTEM, int(row.satellite)
            what = f"{SYSTEM_NAMES[system]} signal {signal_name(satellite, row.signal)}"
            if msm_layout.PLACE_OF_SIGNAL[system, row.signal] >= 0:
                what = f"satellites such as {satellite_name(satellite)}"
            text = f"RTCM has no number for {what}, so that goes out in RINEX and JSON only."
            events.append(warning(epoch.time_ns, "not_in_rtcm", text))
        return events

    def greeting(self) -> bytes:
        """What a new reader needs before its first epoch."""
        if (latest := self._latest) and not self._greeting:
            station = self._station_frames(self._variant(latest).station, latest)
            self._greeting = b"".join(station + self._ephemeris_frames(_with_orbits(latest)))
        return self._greeting

    def contents(self) -> StreamContents | None:
        """What goes out at present."""
        if (latest := self._latest) is None:
            return None
        step_ns = max(self._choices.interval_ns, self._grid.interval_ns)
        intervals_ns = dict.fromkeys(_message_numbers(self._latest_msm), step_ns)
        systems = {msm_layout.SYSTEM_OF_DECADE[message // 10] for message in intervals_ns}
        for message in _message_numbers(self.greeting()):
            least_ns = (
                EPHEMERIS_INTERVAL_NS if message in SYSTEM_OF_MESSAGE else STATION_INTERVAL_NS
            )
            intervals_ns[message] = least_ns + (-least_ns % step_ns if step_ns else 0)
        rows = self._variant(latest).observations
        return StreamContents(intervals_ns, _carriers(rows, systems), systems)

    def encode(self, epoch: Epoch) -> bytes:
        """Nothing for an epoch that the chosen interval leaves out."""
        self._latest, self._greeting = epoch, b""
        rows, station = self._variant(epoch)
        self._continuity.follow(rows)
        self._take_ephemerides(epoch)
        tag_ns, interval_ns = self._grid.align(epoch.time_ns, rows), self._choices.interval_ns
        if tag_ns is None or (interval_ns and not self._grid.is_due(interval_ns)):
            return b""
        frames: list[bytes] = []
        if station != self._station or abs(tag_ns - self._station_sent_ns) >= STATION_INTERVAL_NS:
            self._station, self._station_sent_ns = station, tag_ns
            frames += self._station_frames(station, epoch)
        if abs(tag_ns - self._ephemerides_sent_ns) >= EPHEMERIS_INTERVAL_NS:
            self._ephemerides_sent_ns = tag_ns
            self._renewed = dict.fromkeys(_with_orbits(epoch))
        if self._renewed:
            frames += self._ephemeris_frames(self._renewed)
            self._renewed = {}
        self._latest_msm = self._observations.encode(
            tag_ns,
            self._continuity.rows_to_send(rows, (tag_ns - epoch.time_ns) * 1e-9),
            epoch.leap.at(tag_ns) if epoch.leap else epoch.leap_seconds,
            station.station_id,
            self._smoothed,
        )
        return b"".join([*frames, self._latest_msm])

    def _variant(self, epoch: Epoch) -> Variant:
        rows, station = epoch.observations, epoch.station
        if (apply := self._choices.apply) is not None:
            assert epoch.variants, "the engine has not been asked for this variant"
            rows, station = epoch.variants[apply]
        if (station_id := self._choices.station_id) is not None:
            station = replace(station, station_id=station_id)
        return Variant(rows, station)

    def _take_ephemerides(self, epoch: Epoch) -> None:
        for ephemeris in epoch.ephemerides:
            satellite = int(ephemeris.satellite)
            system = satellite // PER_SYSTEM
            if ephemeris.is_cnav:  # RTCM has no message for it.
                self._ephemerides.pop(satellite, None)
            elif system in MESSAGE_OF_SYSTEM and system in self._systems:
                self._ephemerides[satellite] = frame(
                    encode_ephemeris(ephemeris, epoch.leap_seconds)
                )
                self._renewed[satellite] = None

    def _station_frames(self, station: Station, epoch: Epoch) -> list[bytes]:
        payloads = encode_station(station, epoch.time_ns, epoch.leap_seconds, self._systems)
        return [frame(payload) for payload in payloads]

    def _ephemeris_frames(self, satellites: Iterable[int]) -> list[bytes]:
        return [self._ephemerides.get(satellite, b"") for satellite in satellites]


def _carriers(rows: Table[Observation], systems: set[int]) -> int:
    is_sent = np.isin(rows["satellite"] // PER_SYSTEM, list(systems))
    carriers_hz = rows["frequency_hz"][is_sent & np.isfinite(rows["phase_cycles"])]
    if not len(carriers_hz):
        return 0
    return 2 if np.ptp(carriers_hz) > LEAST_BAND_SEPARATION_HZ else 1


def _message_numbers(frames: bytes) -> Iterator[int]:
    start = 0
    while start < len(frames):
        yield int.from_bytes(frames[start + 3 : start + 5]) >> 4
        start += 6 + int.from_bytes(frames[start + 1 : start + 3])


def _with_orbits(epoch: Epoch) -> list[int]:
    views = epoch.satellites[["satellite", "orbit_status"]].tolist()
    return [name for name, status in views if status not in (NO_EPHEMERIS, STALE_EPHEMERIS)]
