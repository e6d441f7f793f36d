"""The checksums of a CGGTTS header and of a track's line."""

from collections.abc import Iterable

HEADER_LABEL = "CKSUM = "


def checksum(text: str) -> str:
    """Two hex digits. For a track, `text` is all of the line before its last two characters."""
    return f"{sum(text.encode('latin-1', errors='replace')) % 256:02X}"


def header_checksum(lines: Iterable[str]) -> str:
    """Of the lines above CKSUM, without their line ends. The label itself counts too."""
    return checksum("".join(lines) + HEADER_LABEL)
