"""The codes from which a system's tracks may be made, and the choice among them."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from rtproc.gnss.delays import Delays
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS
from rtproc.gnss.signals import SIGNAL_NAMES, signal_indices

_FIRST = {
    GPS: {"P1": "1WPY", "C1": "1C"},
    GLONASS: {"P1": "1P", "C1": "1C"},
    GALILEO: {"E1": "1CXB"},
    BEIDOU: {"B1": "2IXQ"},
}
_SECOND = {
    GPS: {"P2": "2WPYD", "C2": "2LXSC"},
    GLONASS: {"P2": "2P", "C2": "2C"},
    GALILEO: {"E5a": "5QXI", "E5b": "7QXI"},
    BEIDOU: {"B3": "6IXQ", "B2": "7IXQ"},
}
"""By their names in a header, with the best first. B3I goes before B2I, which BeiDou-3 lacks."""
_DUAL_FRC = {GPS: "L3P", GLONASS: "L3P", GALILEO: "L3E", BEIDOU: "L3B"}
_SINGLE_FRC = {"P1": "L1P", "C1": "L1C", "E1": "E1", "B1": "B1i"}


class Code(NamedTuple):
    name: str
    signal: int


class Codes(NamedTuple):
    system: int
    codes: tuple[Code, ...]
    """One, or two on different bands."""

    @property
    def is_dual(self) -> bool:
        return len(self.codes) == 2

    @property
    def signals(self) -> list[int]:
        return [code.signal for code in self.codes]

    @property
    def frc(self) -> str:
        return _DUAL_FRC[self.system] if self.is_dual else _SINGLE_FRC[self.codes[0].name]

    @property
    def text(self) -> str:
        """In RINEX's names, such as C1W+C2W."""
        return "+".join("C" + SIGNAL_NAMES[self.system][signal] for signal in self.signals)

    def have_delays(self, delays: Delays) -> bool:
        return all(delays.is_stated(self.system, signal) for signal in self.signals)


def _listed(system: int, names: Mapping[str, str]) -> list[Code]:
    return [
        Code(name, signal)
        for name, signals in names.items()
        for signal in signal_indices(system, signals)
    ]


def second_codes(system: int) -> list[Code]:
    return _listed(system, _SECOND[system])


def candidates(system: int, frequencies: str) -> list[Codes]:
    """The best first. `frequencies` is auto, single or dual."""
    firsts = _listed(system, _FIRST[system])
    pairs = [Codes(system, pair) for pair in itertools.product(firsts, second_codes(system))]
    # C/A code is what other single-frequency receivers have, and so what common view needs.
    singles = [Codes(system, (code,)) for code in sorted(firsts, key=lambda code: code.name)]
    return pairs * (frequencies != "single") + singles * (frequencies != "dual")


def choose(counts: Mapping[Codes, int], delays: Delays, former: str) -> Codes | None:
    """`counts` has the number of satellites for each candidate, in the order of `candidates`.

    The best serve that half of the satellites have. A change of codes is a step in the time, so
    the `former` ones do while any satellite has them. Those with stated delays go before both.
    """
    most = max(counts.values(), default=0)
    usable = [
        codes
        for codes, count in counts.items()
        if count and (2 * count >= most or codes.text == former)
    ]
    return max(
        usable,
        key=lambda codes: (codes.is_dual, codes.have_delays(delays), codes.text == former),
        default=None,
    )
