"""Epochs to an RTCM stream from which another program can position."""

import numpy as np

from rtproc.formats.bits import crc24q
from rtproc.formats.rtcm import msm_layout, msm_writer
from rtproc.formats.rtcm.ephemeris import MESSAGE_OF_SYSTEM, encode_ephemeris
from rtproc.formats.rtcm.station import encode_station
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import Observation
from rtproc.gnss.records import Event, Station, warning
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import (
    BEIDOU,
    GLONASS,
    PER_SYSTEM,
    SATELLITE_COUNT,
    SYSTEM_COUNT,
    SYSTEM_NAMES,
    satellite_name,
)
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_name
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
_MSM7_OF_SYSTEM = {
    system: 10 * decade + 7 for decade, system in msm_layout.SYSTEM_OF_DECADE.items()
}


def frame(payload: bytes) -> bytes:
    start = b"\xd3" + len(payload).to_bytes(2) + payload
    return start + crc24q(byte_view(start), 0, len(start)).to_bytes(3)


class ObservationEncoder:
    """Observation tables to MSM7 frames."""

    def __init__(self) -> None:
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
        """`rows` are sorted and have their frequencies."""
        tag_ns = (time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS * MILLISECOND_NS
        if tag_ns != time_ns:
            rows = _retagged(rows, (tag_ns - time_ns) * 1e-9)
        count = msm_writer.plan_messages(rows, self._spans)
        frames = []
        for number, (start, end) in enumerate(self._spans[:count].tolist(), start=1):
            system = int(rows[start].satellite) // PER_SYSTEM
            payload = np.zeros(_MAXIMUM_PAYLOAD, np.uint8)
            length = msm_writer.encode_body(rows[start:end], time_ns, self._offsets, payload)
            header = _MSM7_OF_SYSTEM[system] << 12 | station_id
            header = (header << 30 | _time_field(system, tag_ns, leap_seconds)) << 1 | (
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


def _retagged(rows: Table[Observation], shift_s: float) -> Table[Observation]:
    """RTCM tags are whole milliseconds. Moving the tag is a step of the receiver's clock."""
    rows = rows.copy()
    rows["code_m"] += shift_s * LIGHT_SPEED_M_S
    rows["phase_cycles"] += shift_s * rows["frequency_hz"]
    return rows


def _time_field(system: int, time_ns: int, leap_seconds: int) -> int:
    if system == GLONASS:
        moscow_ns = time_ns - leap_seconds * SECOND_NS + MOSCOW_OFFSET_NS
        weekday, of_day_ns = divmod(moscow_ns % WEEK_NS, DAY_NS)
        return weekday << 27 | of_day_ns // MILLISECOND_NS
    return (time_ns - (BEIDOU_LAG_NS if system == BEIDOU else 0)) % WEEK_NS // MILLISECOND_NS


class RtcmEncoder:
    """Station messages and ephemerides go first, when they change and at intervals."""

    def __init__(self, smoothed: bool) -> None:
        self._smoothed = smoothed
        self._observations = ObservationEncoder()
        self._ephemerides: dict[int, bytes] = {}
        self._station: Station | None = None
        self._named = np.zeros((SYSTEM_COUNT, SIGNALS_PER_SYSTEM + 1), np.bool_)
        self._station_sent_ns = self._ephemerides_sent_ns = 0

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

    def greeting(self, latest: Epoch) -> bytes:
        """What a new reader needs before its first epoch."""
        station = encode_station(latest.station, latest.time_ns, latest.leap_seconds)
        ephemerides = (self._ephemerides.get(satellite, b"") for satellite in _with_orbits(latest))
        return b"".join([*map(frame, station), *ephemerides])

    def encode(self, epoch: Epoch) -> bytes:
        time_ns, leap_seconds, station = epoch.time_ns, epoch.leap_seconds, epoch.station
        frames: list[bytes] = []
        if station != self._station or abs(time_ns - self._station_sent_ns) >= STATION_INTERVAL_NS:
            self._station, self._station_sent_ns = station, time_ns
            frames += map(frame, encode_station(station, time_ns, leap_seconds))
        due = [int(ephemeris.satellite) for ephemeris in epoch.ephemerides]
        for satellite, ephemeris in zip(due, epoch.ephemerides, strict=True):
            if ephemeris.is_cnav:  # RTCM has no message for it.
                self._ephemerides.pop(satellite, None)
            elif satellite // PER_SYSTEM in MESSAGE_OF_SYSTEM:
                self._ephemerides[satellite] = frame(encode_ephemeris(ephemeris, leap_seconds))
        if abs(time_ns - self._ephemerides_sent_ns) >= EPHEMERIS_INTERVAL_NS:
            self._ephemerides_sent_ns = time_ns
            due = _with_orbits(epoch)
        frames += (self._ephemerides.get(satellite, b"") for satellite in due)
        frames.append(
            self._observations.encode(
                time_ns, epoch.observations, leap_seconds, station.station_id, self._smoothed
            )
        )
        return b"".join(frames)


def _with_orbits(epoch: Epoch) -> list[int]:
    views = epoch.satellites[["satellite", "orbit_status"]].tolist()
    return [name for name, status in views if status not in (NO_EPHEMERIS, STALE_EPHEMERIS)]
