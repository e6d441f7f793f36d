"""A day's file as rtproc wrote it earlier, so that new tracks can join those that it holds."""

from dataclasses import dataclass, field

from rtproc.formats.cggtts.checksum import HEADER_LABEL, checksum

_LINES_AFTER_CHECKSUM = 3
_START, _LENGTH = slice(13, 19), slice(20, 24)
_SAME_PLACE_M = 0.025
"""A position from SINEX moves with its plate, and may be rounded either way. This is 0.1 ns."""


@dataclass
class DayFile:
    header: list[str]
    tracks: dict[str, list[str]] = field(default_factory=dict)
    """The lines, by their STTIME."""

    @classmethod
    def parse(cls, data: bytes) -> "DayFile":
        """A line that a power cut has torn is left out."""
        lines = data.decode("latin-1").splitlines()
        ends = (number for number, line in enumerate(lines) if line.startswith(HEADER_LABEL))
        count = next(ends, len(lines)) + 1 + _LINES_AFTER_CHECKSUM
        parsed = cls(lines[:count])
        for line in lines[count:]:
            is_whole = len(line) == len(parsed.header[-2]) and checksum(line[:-2]) == line[-2:]
            if is_whole:
                parsed.tracks.setdefault(line[_START], []).append(line)
        return parsed

    def encode(self) -> bytes:
        lines = self.header + [line for start in sorted(self.tracks) for line in self.tracks[start]]
        return "".join(line + "\n" for line in lines).encode("latin-1")

    def put(self, lines: list[str]) -> None:
        """The lines of one start take the place of earlier ones, unless those are longer tracks."""
        earlier = self.tracks.get(lines[0][_START], lines)
        if lines[0][_LENGTH] >= earlier[0][_LENGTH]:
            self.tracks[lines[0][_START]] = lines

    def difference(self, header: list[str]) -> str | None:
        """The name of the first line in which another header says something else."""
        if len(header) != len(self.header):
            return "the format"
        for own, other in zip(self.header, header, strict=True):
            name = other.partition(" = ")[0]
            if own != other and name not in ("REV DATE", "CKSUM") and not _is_near(own, other):
                return name if " = " in other else "the format"
        return None

    def comments(self) -> str:
        return next((line for line in self.header if line.startswith("COMMENTS = ")), "")


def _is_near(own: str, other: str) -> bool:
    if own[:4] != other[:4] or own[:4] not in ("X = ", "Y = ", "Z = "):
        return False
    try:
        return abs(float(own[4:-2]) - float(other[4:-2])) < _SAME_PLACE_M
    except ValueError:
        return False
