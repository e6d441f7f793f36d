"""Compares two folders of outputs: identical, equal to rounding, or different."""

import base64
import itertools
import re
import struct
import zlib
from dataclasses import dataclass, field
from decimal import Decimal

import pyrtcm

FULL_PRECISION_DIGITS = 14
"""A number with so many digits was not rounded for printing."""
RELATIVE_TOLERANCE = Decimal("1e-9")
FLOORS = {
    '_m":': Decimal("1e-7"),
    '_m2":': Decimal("1e-7"),
    '_s":': Decimal("1e-15"),
    '"frequency_offset":': Decimal("1e-16"),
}
"""By the end of a JSON key. A range rounds to 4 nm, and what is derived from it does too."""
COARSEST_JSON_UNIT = Decimal("0.001")
"""JSON drops trailing zeros, so 1.5 against 1.6 is no matter of the last digit."""

_NOT_RESULTS = ("checkpoint.bin", "*.png", "stations/*")
_VARYING = re.compile(
    rb"(?m)^.*PGM / RUN BY / DATE|(?<=^%=BIA 1.00 RTP )\S+"
    rb'|(?<=rtproc )\d+\.\d+\.\d+|(?<="rtproc_version": )"[^"]*"'
    rb"|^(?:Compiling for this machine|Compiled \d+%|Calibrating: ).*\n"  # They go by the clock.
)
_PACKED_SUMS = re.compile(rb'(?<="state": )"([\w+/=]{100,})"')
_NMEA_CHECKSUM = re.compile(r"\*[0-9A-F]{2}\s*$")
# Whole numbers count or name something, and times are tags: neither is subject to rounding.
_NUMBER = re.compile(r"(?<![\d.])(?<!\d:)-?\d+(?:\.\d+(?:[eE][-+]?\d+)?|[eE][-+]?\d+)")
# In RINEX, the loss-of-lock and strength digits follow the three decimals without a space.
_RINEX_OBSERVATION = re.compile(r"-?\d*\.\d{3}")


@dataclass
class Findings:
    rounded: int = 0
    """Numbers that differ within rounding."""
    differences: dict = field(default_factory=dict)
    """Descriptions, by file."""

    def add(self, name, description):
        self.differences.setdefault(name, []).append(description)

    @property
    def verdict(self):
        if self.differences:
            counts = (f"{name} ({len(each)})" for name, each in self.differences.items())
            return f"DIFFERENT: {', '.join(counts)}"
        return f"equal to rounding ({self.rounded} numbers)" if self.rounded else "identical"

    def first_of_each_file(self, count):
        """So many differences, taken from the files in turn."""
        by_file = [[f"{name} {each}" for each in own] for name, own in self.differences.items()]
        in_turn = itertools.chain.from_iterable(itertools.zip_longest(*by_file))
        return list(itertools.islice(filter(None, in_turn), count))


def compare_folders(kept, again):
    found = Findings()
    old_names, new_names = _result_names(kept), _result_names(again)
    for name in sorted(old_names ^ new_names):
        found.add(name, "is missing" if name in old_names else "is new")
    for name in sorted(old_names & new_names):
        old, new = (kept / name).read_bytes(), (again / name).read_bytes()
        if old == new:
            continue
        if name.endswith(".rtcm"):
            _compare_rtcm(name, old, new, found)
        else:
            _compare_text(name, _lines(old), _lines(new), found)
    return found


def _result_names(folder):
    return {
        str(path.relative_to(folder))
        for path in folder.rglob("*")
        if path.is_file() and not any(map(path.match, _NOT_RESULTS))
    }


def _lines(data):
    data = _PACKED_SUMS.sub(_unpacked_sums, _VARYING.sub(b"", data))
    return data.decode("latin-1").split("\n")


def _unpacked_sums(match):
    """A calibration's state as numbers, one to a line."""
    data = zlib.decompress(base64.b64decode(match[1]))
    return "\n".join(f"{value:.16e}" for (value,) in struct.iter_unpack("<d", data)).encode()


def _compare_text(name, old_lines, new_lines, found):
    pairs = itertools.zip_longest(old_lines, new_lines, fillvalue="(no such line)")
    for number, (old, new) in enumerate(pairs, start=1):
        if old == new:
            continue
        if name.endswith(".nmea") and old[:-3] != new[:-3]:
            old, new = _NMEA_CHECKSUM.sub("", old), _NMEA_CHECKSUM.sub("", new)
        rounded, column = _compare_line(name, old, new)
        if column is None:
            found.rounded += rounded
        else:
            shown = slice(max(column - 70, 0), column + 50)
            found.add(name, f"line {number}:\n      - {old[shown]}\n      + {new[shown]}")


def _compare_line(name, old, new):
    """How many numbers differ within rounding, and the column of a real difference or None."""
    is_observation = name.endswith(".rnx") and re.match(r"[A-Z]\d\d", old)
    pattern = _RINEX_OBSERVATION if is_observation else _NUMBER
    coarsest_unit = COARSEST_JSON_UNIT if name.endswith((".json", ".jsonl")) else 1
    rounded = 0
    for first, second in zip(pattern.finditer(old), pattern.finditer(new), strict=False):
        if first[0] != second[0]:
            before = old[: first.start()].rstrip()
            floor = next((floor for key, floor in FLOORS.items() if before.endswith(key)), 0)
            if not _is_rounding(Decimal(first[0]), Decimal(second[0]), coarsest_unit, floor):
                return rounded, first.start()
            rounded += 1
    if not _same_but_for_numbers(pattern, old, new):
        pairs = enumerate(itertools.zip_longest(old, new))
        return rounded, next(column for column, (first, second) in pairs if first != second)
    return rounded, None


def _same_but_for_numbers(pattern, old, new):
    def right_aligned(match):
        return "#".rjust(len(match[0]))

    # A number may gain a digit or a sign. In fixed columns, that takes the place of a space.
    return any(pattern.sub(mark, old) == pattern.sub(mark, new) for mark in ("#", right_aligned))


def _is_rounding(old, new, coarsest_unit, floor):
    printed = old.as_tuple(), new.as_tuple()
    if max(len(each.digits) for each in printed) >= FULL_PRECISION_DIGITS:
        return abs(old - new) <= max(RELATIVE_TOLERANCE * abs(old), floor)
    unit = Decimal(10) ** min(each.exponent for each in printed)
    return abs(old - new) <= min(unit, coarsest_unit)


def _compare_rtcm(name, old, new, found):
    pairs = itertools.zip_longest(_rtcm_frames(old), _rtcm_frames(new), fillvalue=b"")
    for number, (first, second) in enumerate(pairs, start=1):
        if first == second:
            continue
        if len(first) != len(second):
            found.add(name, f"frame {number}: {len(first)} bytes, now {len(second)}")
            return  # The later frames may no longer pair up.
        old_fields, new_fields = _rtcm_fields(first), _rtcm_fields(second)
        changed = [key for key, value in old_fields.items() if value != new_fields.get(key)]
        real = [key for key in changed if not _is_one_step(key, old_fields, new_fields)]
        if real:
            key = real[0]
            found.add(name, f"frame {number}: {key} {old_fields[key]}, now {new_fields.get(key)}")
        elif not changed:
            found.add(name, f"frame {number}: bits outside the fields")
        else:
            found.rounded += len(changed)


def _rtcm_frames(data):
    start = 0
    while start < len(data):
        end = start + 6 + (int.from_bytes(data[start + 1 : start + 3], "big") & 0x3FF)
        yield data[start:end]
        start = end


def _rtcm_fields(frame):
    fields = vars(pyrtcm.RTCMReader.parse(frame))
    return {key: value for key, value in fields.items() if not key.startswith("_")}


def _is_one_step(key, old_fields, new_fields):
    """Whether a scaled field, such as a range, has moved by its resolution at most."""
    definition = pyrtcm.RTCM_DATA_FIELDS.get(key.split("_")[0])
    resolution = definition[2] if definition else 0
    if key not in new_fields or not 0 < resolution < 1:
        return False
    return abs(old_fields[key] - new_fields[key]) < 1.5 * resolution
