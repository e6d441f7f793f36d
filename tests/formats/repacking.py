"""Real measurements and navigation bits, packed into messages of which there is no capture."""

import functools
import math
import struct

import numpy as np

from rtproc.formats.framing import Framer
from rtproc.gnss.records import Ephemerides, SbasMessage
from rtproc.gnss.time import DAY_NS, SECOND_NS, WEEK_NS, to_datetime
from tests.formats.frames import body_of, frames_of, greis, novatel, number_of, sbf
from tests.support.data import GREIS_LONG, GREIS_SHORT, OEM7, OEMV, SBF, real
from tests.support.running import decode

UBX = "f9p-hiroshima-2023/*.ubx"
_SLOTS_HZ = {"C": 1575.42e6, "1": 1575.42e6, "2": 1227.6e6, "3": 1227.6e6, "5": 1176.45e6}
_HARMONICS = "cuc_rad cus_rad crc_m crs_m cic_rad cis_rad"
_CLOCK = "clock_bias_s clock_drift clock_drift_rate_hz"


def lines(frames):
    """GREIS as a log file has it. RTKLIB reads no other."""
    return b"\n" + b"\n".join(frames) + b"\n"


def novatel_range():
    """RANGECMP as RANGE. The phase keeps its roll-overs, which RANGE leaves alone."""
    frames = []
    for frame in frames_of(OEM7):
        if number_of(frame) == 140:
            body = body_of(frame)
            records = [body[start : start + 24] for start in range(4, len(body), 24)]
            frame = novatel(43, frame, body[:4] + b"".join(map(_range_record, records)))
        frames.append(frame)
    return b"".join(frames)


def _range_record(record):
    def field(start, width, signed=False):
        value = int.from_bytes(record, "little") >> start & (1 << width) - 1
        return value - (signed and value >> width - 1 << width)

    return struct.pack(
        "<HHdfdffffI",
        *(field(136, 8), field(170, 6), field(60, 36) / 128, 0.1, field(96, 32, True) / 256, 0.01),
        *(field(32, 28, True) / 256, 20 + field(165, 5), field(144, 21) / 32, field(0, 32)),
    )


def novatel_sbas(number):
    frames = []
    for frame in frames_of(OEMV):
        if number_of(frame) == 287:
            body = body_of(frame)
            second_form = body[4:8] + bytes(4) + b"\1\0\0\0" + body[8:44]
            frame = novatel(number, frame, second_form if number == 2185 else body)
        frames.append(frame)
    return b"".join(frames)


def novatel_subframes():
    """RAWEPHEM as RAWGPSSUBFRAME."""
    return b"".join(
        novatel(25, frame, bytes(4) + body[:4] + bytes(4) + body[start : start + 30] + bytes(6))
        for frame in frames_of(OEM7)
        if number_of(frame) == 41 and (body := body_of(frame))
        for start in (12, 42, 72)
    )


def _doubles(row, names):
    return struct.pack(f"<{len(names.split())}d", *(row[name] for name in names.split()))


def novatel_decoded(rows):
    """GPSEPHEM, GALINAVEPHEMERIS and GALFNAVEPHEMERIS, then IONUTC and VERSION."""
    header, frames = next(frame for frame in frames_of(OEM7) if number_of(frame) == 140), []
    for row in rows:
        system, number = divmod(int(row.satellite), 64)
        week, orbit_s = divmod(int(row.orbit_time_ns) // SECOND_NS, 604_800)
        clock_s = int(row.clock_time_ns) % WEEK_NS // SECOND_NS
        if system == 0:
            body = struct.pack("<IdIIIII", number, 0.0, row.health, row.iode, row.iode, week, week)
            body += struct.pack("<dd", orbit_s, row.root_semi_major_axis**2)
            body += _doubles(row, "mean_motion_offset_rad_s mean_anomaly_rad eccentricity")
            body += _doubles(row, f"perigee_rad {_HARMONICS} inclination_rad")
            body += _doubles(row, "inclination_rate_rad_s node_rad node_rate_rad_s")
            body += struct.pack("<Id", row.iodc, clock_s)
            body += _doubles(row, f"group_delay_s {_CLOCK}") + struct.pack("<Idd", 1, 1.4e-4, 4.0)
            frames.append(novatel(7, header, body))
        elif system == 2 and not row.health:
            body = struct.pack("<HBxII", row.iode, 107, orbit_s, clock_s)
            body += _doubles(row, "mean_anomaly_rad mean_motion_offset_rad_s eccentricity")
            body += _doubles(row, "root_semi_major_axis inclination_rad inclination_rate_rad_s")
            body += _doubles(row, f"node_rad perigee_rad node_rate_rad_s {_HARMONICS} {_CLOCK}")
            body += _doubles(row, "group_delay_s second_group_delay_s")
            frames.append(novatel(1309, header, struct.pack("<I8x", number) + body))
            frames.append(novatel(1310, header, struct.pack("<I4x", number) + body[:-8]))
    terms = (1e-8, 2e-8, -6e-8, -1e-7, 9e4, 1e5, -7e4, -5e5)
    frames.append(novatel(8, header, struct.pack("<8d24xIIii4x", *terms, 1929, 7, 18, 18)))
    names = (b"FFNRNNCBN", b"DMGW1234", b"OEM729-2.01", b"OM7MR0810RN0000")
    frames.append(novatel(37, header, struct.pack("<II16s16s16s16s40x", 1, 1, *names)))
    return b"".join([*frames, header])


def greis_forms(code, phase):
    """The long capture with a date, and its codes and phases in the forms named, as `r*`."""
    frames, bodies = [], {}
    for frame in frames_of(GREIS_LONG)[:180]:
        name = frame[:2].decode()
        bodies[name] = body_of(frame)
        if name == "::":
            for slot in _SLOTS_HZ:
                frames.append(
                    _greis_form("R*" if slot == "C" and code == "*R" else code, slot, bodies)
                )
            frames += [_greis_form(phase, slot, bodies) for slot in _SLOTS_HZ]
        if name[0] not in "RP":
            frames.append(frame)
        if name == "~~":
            frames.append(greis("RD", struct.pack("<HBBB", 2018, 11, 11, 0)))
    return lines(frames[: max(n for n, frame in enumerate(frames) if frame[:2] == b"::") + 1])


def _greis_form(form, slot, bodies):
    first_s, code_s = np.frombuffer(bodies["RC"]), np.frombuffer(bodies[f"R{slot}"])
    cycles, indices = np.frombuffer(bodies[f"P{slot}"]), np.frombuffer(bodies["SI"], "u1")
    offsets_s = np.select([indices >= 120, indices >= 71], [0.125, 0.085], 0.075)
    scales_s = np.where((indices >= 71) & (indices < 120), 2e-11, 1e-11)
    values = {
        "R*": code_s,
        "P*": cycles,
        "*R": (code_s - first_s).astype("<f4"),
        "*P": (cycles / _SLOTS_HZ[slot] - first_s).astype("<f4"),
        "r*": np.nan_to_num(np.rint((code_s - offsets_s) / scales_s), nan=2**31 - 1).astype("<i4"),
        "p*": np.nan_to_num(np.rint(cycles * 1024) % 2**32, nan=2**32 - 1).astype("<u4"),
    }[form]
    return greis(form.replace("*", slot if form.isupper() else slot.lower()), values.tobytes())


def greis_extended_indices():
    """The short capture with SX in place of SI."""
    systems = [(193, 5, 0), (120, 3, 0), (71, 4, 70), (38, 2, 45), (1, 1, 0)]
    frames = []
    for frame in frames_of(GREIS_SHORT)[:400]:
        if frame[:2] == b"SI":
            pairs = [
                next(
                    (system, (index - less) % 256)
                    for first, system, less in systems
                    if index >= first
                )
                for index in body_of(frame)
            ]
            frame = greis("SX", b"".join(map(bytes, pairs)))
        frames.append(frame)
    return lines(frames)


def greis_start(time_ns):
    day, of_day_ms = to_datetime(time_ns), time_ns % DAY_NS // 10**6
    date = struct.pack("<HBBB", day.year, day.month, day.day, 0)
    return [greis("~~", struct.pack("<I", of_day_ms)), greis("RD", date)]


def greis_sbas():
    messages = decode(real(SBF).read_bytes(), SbasMessage)
    frames = greis_start(messages[0].time_ns)
    for message in messages:
        end_s = message.sent_ns % WEEK_NS // SECOND_NS + 1
        frames.append(greis("WD", struct.pack("<BIBB", message.prn, end_s, 0, 32) + message.data))
    return lines(frames)


def greis_beidou(rows):
    frames = greis_start(int(max(rows, key=lambda row: row.sent_ns).sent_ns))
    for row in rows:
        week, orbit_s = divmod(int(row.orbit_time_ns) // SECOND_NS - 14, 604_800)
        body = struct.pack("<BIxhi", row.satellite % 64, orbit_s, row.iodc, orbit_s)
        body += struct.pack("<bBhf", 0, row.health, week - 1356, row.group_delay_s)
        body += struct.pack("<3f", *(row[name] for name in reversed(_CLOCK.split())))
        body += struct.pack("<ihdd", orbit_s, row.iode, row.root_semi_major_axis, row.eccentricity)
        angles = (row.mean_anomaly_rad, row.node_rad, row.inclination_rad, row.perigee_rad)
        rates = (row.mean_motion_offset_rad_s, row.node_rate_rad_s, row.inclination_rate_rad_s)
        body += struct.pack("<4d3f", *(value / math.pi for value in angles + rates))
        body += struct.pack(
            "<6f", row.crc_m, row.crs_m, row.cuc_rad, row.cus_rad, row.cic_rad, row.cis_rad
        )
        frames.append(greis("CN", body + struct.pack("<fB", row.second_group_delay_s, 0)))
    return lines(frames)


def _joined(words, width):
    return functools.reduce(lambda bits, word: bits << width | word & (1 << width) - 1, words, 0)


def _split(bits, count, width):
    words = (bits >> width * place & (1 << width) - 1 for place in reversed(range(count)))
    return struct.pack(f"<{count}I", *words)


def _ubx_navigation():
    """Time, GNSS id, satellite, GLONASS channel and words of each legacy frame."""
    time_ns, frame_starts_ns = 0, {}
    for frame in Framer().feed(real(UBX).read_bytes()):
        if frame[2:4] == b"\x02\x15":
            seconds, week = struct.unpack_from("<dH", frame, 6)
            time_ns = week * WEEK_NS + round(seconds) * SECOND_NS
        elif frame[2:4] == b"\x02\x13" and time_ns and frame[8] == (frame[6] == 2):
            words, stamp_ns = struct.unpack_from(f"<{frame[10]}I", frame, 14), time_ns
            if frame[6] == 6:  # Strings are stamped two seconds apart.
                into_ns = 2 * (words[0] >> 27 & 15) * SECOND_NS
                stamp_ns = frame_starts_ns.setdefault(words[3], time_ns - into_ns) + into_ns
            yield stamp_ns, frame[6], frame[7], frame[9] - 7, words


def sbf_raw_frames():
    frames = []
    for time_ns, system, number, channel, words in _ubx_navigation():
        if system == 0:
            block, svid, source, bits = 4017, number, 0, _split(_joined(words, 32), 10, 32)
        elif system == 6 and number < 25:
            block, svid, source, bits = 4026, number + 37, 8, _split(_joined(words[:3], 32), 3, 32)
        elif system == 2:
            page = _joined(words[:4], 32) >> 14 << 142 | _joined(words[4:8], 32) << 14
            block, svid, source, bits = 4023, number + 70, 17, _split(page, 8, 32)
        elif system == 3:
            svid = number + (140 if number <= 40 else 182)
            block, source, bits = 4047, 28, _split(_joined(words, 30) << 20, 10, 32)
        else:
            continue
        stamp = struct.pack("<IH", time_ns % WEEK_NS // 10**6, time_ns // WEEK_NS)
        frames.append(sbf(block, stamp, bytes([svid, 1, 0, source, channel + 8, 0]) + bits))
    return b"".join(frames)


def greis_raw_frames():
    frames = []
    for time_ns, system, number, channel, words in _ubx_navigation():
        frames = frames or greis_start(time_ns)
        second = time_ns % WEEK_NS // SECOND_NS
        if system == 0:
            frames.append(greis("gd", struct.pack("<BIBB10I", number, second, 0, 10, *words)))
        elif system == 6:
            bits = _split(_joined(words[:3], 32) >> 11 << 15, 4, 25)
            frames.append(greis("lD", struct.pack("<BbIBB", number, channel, second, 0, 4) + bits))
        elif system == 2:
            halves = (_joined(half, 32).to_bytes(16)[:15] for half in (words[:4], words[4:8]))
            frames.append(greis("ED", struct.pack("<BIBB15s15s", number, second, 0, 30, *halves)))
    return lines(frames)


@functools.cache
def all_streams():
    """By a name that starts with RTKLIB's for the protocol."""
    rows = [record.rows[0] for record in decode(real(OEM7).read_bytes(), Ephemerides)]
    return {
        "nov range": novatel_range(),
        "nov sbas": novatel_sbas(973),
        "nov sbas 2": novatel_sbas(2185),
        "nov subframes": novatel_subframes(),
        "nov decoded": novatel_decoded(rows),
        "javad long": greis_forms("R*", "P*"),
        "javad relative": greis_forms("*R", "*P"),
        "javad short": greis_forms("r*", "p*"),
        "javad extended": greis_extended_indices(),
        "javad sbas": greis_sbas(),
        "javad beidou": greis_beidou([row for row in rows if row.satellite // 64 == 3]),
        "javad raw": greis_raw_frames(),
        "sbf raw": sbf_raw_frames(),
    }
