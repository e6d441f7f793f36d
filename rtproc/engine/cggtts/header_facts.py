"""What only the user can say in a CGGTTS header."""

import re

import msgspec

from rtproc.gnss.errors import ConfigurationError

_WIDTHS = {"lab": 40, "ref": 40, "frame": 40, "cal_id": 20, "comments": 50}
"""They keep each line within the format's 128 characters."""


class HeaderFacts(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each but `code` has the name of its line."""

    code: str = "XX00"
    """For the file names: two characters for the laboratory, and two for the receiver."""
    lab: str = ""
    ref: str = ""
    frame: str = ""
    cal_id: str = ""
    comments: str = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9]{2}[A-Za-z0-9_]{2}", self.code):
            raise ConfigurationError(
                "cggtts_header: code must be two letters for the laboratory and two letters, "
                "digits or _ for the receiver, as in OR01."
            )
        for name, width in _WIDTHS.items():
            text = getattr(self, name)
            if not (text.isascii() and text.isprintable() and len(text) <= width):
                raise ConfigurationError(
                    f"cggtts_header: {name} must be at most {width} letters of ASCII."
                )
