"""The receiver's output, as UBX or RTCM."""

import math
import struct

import numpy as np

from hwsim import glonass, gps
from hwsim.receiver import SIGNALS, Measurements
from hwsim.scenario import Scenario
from hwsim.world import FREQUENCIES_HZ, KLOBUCHAR, NAMES, World
from rtproc.formats.broadcast import glonass as glonass_strings
from rtproc.formats.broadcast import gps as gps_subframes
from rtproc.formats.broadcast.conversion import to_record
from rtproc.formats.dating import Calendar, TimeHints
from rtproc.formats.rtcm.encoder import ObservationEncoder, frame
from rtproc.formats.rtcm.ephemeris import encode_ephemeris
from rtproc.formats.rtcm.station import encode_station
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.observations import OBSERVATION, Observation
from rtproc.gnss.records import Station
from rtproc.gnss.satellites import GLONASS, GPS, parse_satellite
from rtproc.gnss.signals import signal_index
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.rows import as_table

_WEEK_S = 604_800
_SYSTEMS = np.array([GPS] * gps.COUNT + [GLONASS] * glonass.COUNT)
_NUMBERS = np.array([int(name[1:]) for name in NAMES])
_CHANNELS = np.concatenate([np.full(gps.COUNT, -7), glonass.CHANNELS])
_GNSS_IDS = np.array([ubx.SYSTEM_OF_GNSS_ID.index(system) for system in _SYSTEMS])
_SIGNALS = np.array(
    [
        [signal_index(system, name) for name in names]
        for system, names in zip(_SYSTEMS, SIGNALS, strict=True)
    ]
)
_SIGNAL_IDS = np.array(
    [
        [list(ubx.SIGNAL_OF_ID[system]).index(signal) for signal in signals]
        for system, signals in zip(_SYSTEMS, _SIGNALS, strict=True)
    ]
)
_SATELLITES = np.array([parse_satellite(name) for name in NAMES])
_LONGEST_LOCK_MS = 64_500
UTC_OFFSET_S = 3 * 2**-30
"""GPS time less UTC as it is broadcast, whole seconds aside."""
_UTC_LEAD_S = 60 * 3600
_TICK_PS, _SAWTOOTH_PS_S = 8000, 1237
_STATION_INTERVAL_S = 10.0
"""A base sends its position this often, as real ones do."""


def ephemeris_fields(world: World, member: int, time_s: float) -> dict[str, float]:
    """The message that a satellite has on the air."""
    if member < gps.COUNT:
        week = int(world.origin_s + time_s) // _WEEK_S % 1024
        return world.gps.ephemerides(world.gps.issue_on_air(time_s))[member] | {"week": week}
    ephemerides = world.glonass.ephemerides(world.glonass.issue_on_air(time_s))
    return ephemerides[member - gps.COUNT] | world.glonass.frame_time(time_s)


class Ubx:
    def __init__(self, world: World) -> None:
        self._world = world
        self._pulse_second = 0

    def observations(self, epoch: Measurements) -> bytes:
        members = epoch.members
        blocks = np.zeros((len(members), 2), ubx.RAWX_BLOCK)
        for name in ("code_m", "phase_cycles", "doppler_hz"):
            blocks[name] = getattr(epoch, name)
        blocks["gnss_id"], blocks["number"] = _GNSS_IDS[members, None], _NUMBERS[members, None]
        blocks["signal_id"], blocks["frequency_id"] = (
            _SIGNAL_IDS[members],
            _CHANNELS[members, None] + 7,
        )
        blocks["lock_time_ms"] = np.minimum(epoch.lock_time_s * 1e3, _LONGEST_LOCK_MS)
        blocks["cn0_dbhz"], blocks["phase_noise"] = epoch.cn0_dbhz.round(), 1
        blocks["tracking"] = ubx.CODE_VALID | ubx.PHASE_VALID | ubx.HALF_CYCLE_VALID
        if epoch.sigmas is not None:
            code_m, phase_cycles, doppler_hz = epoch.sigmas
            blocks["code_noise"] = np.log2(code_m / 0.01).round().clip(0, 15)
            blocks["phase_noise"] = np.ceil(phase_cycles / 0.004).clip(1, 15)
            blocks["doppler_noise"] = np.log2(doppler_hz / 0.002).round().clip(0, 15)
        is_lost = np.isnan(epoch.phase_cycles)
        blocks["tracking"][is_lost], blocks["phase_cycles"][is_lost] = ubx.CODE_VALID, 0.0
        blocks["phase_noise"][is_lost] = 15
        heard = blocks[~np.isnan(epoch.code_m)]
        week, of_week_s = divmod(self._world.origin_s, _WEEK_S)
        weeks, of_week = divmod(of_week_s + epoch.tag_s, _WEEK_S)
        header = ubx.RAWX_HEADER.pack(
            of_week,
            week + int(weeks),
            self._world.utc.leap_seconds(epoch.time_s),
            heard.size,
            ubx.LEAP_SECONDS_KNOWN,
            1,
        )
        return ubx.frame(ubx.RAWX, header + heard.tobytes())

    def pulse(self, time_s: float) -> bytes:
        """TIM-TP, once a second, for the next pulse on GPS time.

        A pulse can only start on a tick of the receiver's oscillator, so its error is a sawtooth.
        """
        if (second := math.floor(time_s + 0.5e-3) + 1) == self._pulse_second:
            return b""
        self._pulse_second = second
        week, of_week_s = divmod(self._world.origin_s + second, _WEEK_S)
        error_ps = second * _SAWTOOTH_PS_S % _TICK_PS - _TICK_PS // 2
        payload = ubx.TIME_PULSE.pack(of_week_s * 1000, 0, error_ps, week, ubx.PULSE_HAS_UTC, 0)
        return ubx.frame(ubx.TIM_TP, payload)

    def flags(self, scenario: Scenario, time_s: float) -> bytes:
        """The receiver's own verdicts, where 1 is none and 2 is a warning."""
        frames = b""
        if (jamming := scenario.jamming) and jamming.flags:
            frames += ubx.frame(
                ubx.MON_RF,
                bytes([0, 2, 0, 0])
                + b"".join(
                    struct.pack("<BB22x", n, 1 + (jamming.holds(time_s) and band in jamming.bands))
                    for n, band in enumerate("12")
                ),
            )
        if (spoofing := scenario.spoofing) and spoofing.flags:
            state = 1 + spoofing.holds(time_s)  # Version 2, with only this detector switched on.
            frames += ubx.frame(ubx.SEC_SIG, bytes([2, 1 << 3 | state << 4, 0, 0]))
        return frames

    def ephemeris(self, member: int, time_s: float) -> bytes:
        fields = ephemeris_fields(self._world, member, time_s)
        if member < gps.COUNT:
            return b"".join(self._subframe(member, number, fields, time_s) for number in (1, 2, 3))
        frames = []
        for number, layout in glonass_strings.STRINGS.items():
            bits = layout.pack(fields | {"string": number})
            bits = (bits | glonass_strings.hamming_code(bits >> 8)) << 43 | int(
                time_s // 30
            ) % 65_535 + 1
            frames.append(self._words(member, struct.unpack(">4I", bits.to_bytes(16))))
        return b"".join(frames)

    def housekeeping(self, member: int, time_s: float) -> bytes:
        utc = self._world.utc
        week, day = divmod(utc.midnight_s // 86_400 - 1, 7)
        reference_s = self._world.origin_s + int(time_s) // 86_400 * 86_400 + _UTC_LEAD_S
        fields: dict[str, float] = {
            "utc_offset_s": UTC_OFFSET_S,
            "utc_week": reference_s // _WEEK_S % 256,
            "utc_time_s": reference_s % _WEEK_S // 4096 * 4096,
            "data_id": 1,
            "page": gps_subframes.IONOSPHERE_PAGE,
            "leap_seconds": utc.first_count,
            "next_leap_seconds": utc.first_count + utc.change,
        }
        if utc.change:  # The announcement stays on the air after the event, as the real one does.
            fields |= {"leap_week": week % 256, "leap_day": day + 1}
        return self._subframe(
            member,
            4,
            fields | dict(zip(gps_subframes.KLOBUCHAR_FIELDS, KLOBUCHAR, strict=True)),
            time_s,
        )

    def sbas(self, prn: int, message: bytes) -> bytes:
        words = struct.pack("<8I", *struct.unpack(">8I", message))
        return ubx.frame(ubx.SFRBX, ubx.SFRBX_HEADER.pack(1, prn, 0, 0, 8, 0, 2) + words)

    def _subframe(self, member: int, number: int, fields: dict[str, float], time_s: float) -> bytes:
        """Parity is left at zero: a receiver has checked it, and readers drop it."""
        count = int(self._world.origin_s + time_s) % _WEEK_S // 6
        bits = gps_subframes.SUBFRAMES[number].pack(
            fields | {"preamble": gps_subframes.PREAMBLE, "subframe": number, "time_count": count}
        )
        return self._words(
            member, tuple((bits >> shift & 0xFFFFFF) << 6 for shift in range(216, -1, -24))
        )

    def _words(self, member: int, words: tuple[int, ...]) -> bytes:
        header = ubx.SFRBX_HEADER.pack(
            _GNSS_IDS[member], _NUMBERS[member], 0, _CHANNELS[member] + 7, len(words), 0, 2
        )
        return ubx.frame(ubx.SFRBX, header + struct.pack(f"<{len(words)}I", *words))


class Rtcm:
    def __init__(self, world: World, station: Station) -> None:
        self._world, self._station, self._encoder = world, station, ObservationEncoder()
        self._introduced_s = -math.inf

    def observations(self, epoch: Measurements) -> bytes:
        members = epoch.members
        rows = np.zeros((len(members), 2), OBSERVATION)
        for name in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
            rows[name] = getattr(epoch, name)
        rows["satellite"], rows["signal"] = _SATELLITES[members, None], _SIGNALS[members]
        rows["channel"], rows["frequency_hz"] = _CHANNELS[members, None], FREQUENCIES_HZ[members]
        rows["lock_time_s"] = epoch.lock_time_s
        leap_seconds = self._world.utc.leap_seconds(epoch.time_s)
        table = as_table(Observation, rows[~np.isnan(epoch.code_m)])
        data = self._encoder.encode(
            self._time_ns(epoch.tag_s), table, leap_seconds, self._station.station_id
        )
        is_base = self._station.antenna_position_m is not None
        if is_base and epoch.time_s >= self._introduced_s + _STATION_INTERVAL_S:
            self._introduced_s = epoch.time_s
            return self.housekeeping(0, epoch.time_s) + data
        return data

    def pulse(self, time_s: float) -> bytes:
        """RTCM has no message for it."""
        return b""

    def flags(self, scenario: Scenario, time_s: float) -> bytes:
        """RTCM has no message for them."""
        return b""

    def ephemeris(self, member: int, time_s: float) -> bytes:
        calendar = Calendar(TimeHints())
        calendar.observe(self._time_ns(time_s))
        record = to_record(
            int(_SYSTEMS[member]), ephemeris_fields(self._world, member, time_s), calendar
        )
        return frame(encode_ephemeris(record.rows[0], self._world.utc.leap_seconds(time_s)))

    def housekeeping(self, member: int, time_s: float) -> bytes:
        payloads = encode_station(
            self._station, self._time_ns(time_s), self._world.utc.leap_seconds(time_s)
        )
        return b"".join(map(frame, payloads))

    def sbas(self, prn: int, message: bytes) -> bytes:
        """RTCM has no message for SBAS frames."""
        return b""

    def _time_ns(self, time_s: float) -> int:
        return self._world.origin_s * SECOND_NS + round(time_s * 1000) * 1_000_000
