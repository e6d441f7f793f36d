"""The bodies of the SBAS messages that a simulated service sends, as texts of zeros and ones."""

from collections.abc import Sequence

from hwsim.earth import Array
from rtproc.formats import sbas_layout as layout
from rtproc.formats.sbas_layout import pack, pack_mask

GLONASS_ISSUE_BYTE, EPHEMERIS_LATENCY_S = 252, 120
"""As SDCM sends it: corrections move to a new ephemeris two minutes after it comes on the air."""
NOT_MONITORED, GRID_NOT_MONITORED = 14, 15

_MASK_ISSUE = _GRID_ISSUE = 1
_DEGRADATION_INDICATOR = 7
_DEGRADATION = (0.15, 0.2, 0.002, 120, 0.3, 120, 0, 2.0, 0.2, 150, 0.0, 0, 0, 0.0)


def preface(mask_numbers: Sequence[int]) -> list[tuple[int, str]]:
    """The mask, and how fast the corrections degrade; each with its type."""
    indicators = [_DEGRADATION_INDICATOR] * layout.MASK_PLACES
    return [
        (1, pack_mask(mask_numbers, layout.MASK_NUMBERS) + f"{_MASK_ISSUE:02b}"),
        (7, pack(layout.FAST_DEGRADATION, [4, _MASK_ISSUE, 0, *indicators])),
        (10, pack(layout.DEGRADATION, _DEGRADATION)),
    ]


def fast(block: int, issue: int, corrections_m: Array, indicators: Array) -> str:
    """Types 2 to 5. The arrays are of the whole mask."""
    places = slice(layout.FAST_PLACES * block, layout.FAST_PLACES * (block + 1))
    errors, values_m = indicators[places].tolist(), corrections_m[places].tolist()
    values_m = [0 if errors[at] >= NOT_MONITORED else each for at, each in enumerate(values_m)]
    spare = layout.FAST_PLACES - len(errors)
    return pack(
        layout.FAST,
        [issue, _MASK_ISSUE, *values_m, *[0] * spare, *errors, *[NOT_MONITORED] * spare],
    )


def integrity(issues: Sequence[int], indicators: Array) -> str:
    """Type 6."""
    spare = layout.MASK_PLACES - len(indicators)
    return pack(layout.INTEGRITY, [*issues, *indicators.tolist(), *[NOT_MONITORED] * spare])


def long_term(entries: Sequence[Sequence[float]]) -> str:
    """Type 25, of up to four entries: place from one, issue, position and clock."""
    entries = [*entries, *[[0] * 6] * 4]
    return "".join(
        pack(layout.LONG_TERM, [0, *entries[half], *entries[half + 1], _MASK_ISSUE, 0])
        for half in (0, 2)
    )


def grid_mask(band_count: int, band: int, bits: Sequence[int]) -> str:
    """Type 18."""
    header = pack(layout.GRID_MASK_HEADER, (band_count, band, _GRID_ISSUE))
    return header + pack_mask(bits, layout.BAND_POINTS)


def grid_delays(band: int, block: int, delays_m: Array, indicators: Array) -> str:
    """Type 26. The arrays start at the block's first point."""
    pairs = [*zip(delays_m.clip(0.0).tolist(), indicators.tolist(), strict=True)]
    pairs += [(0.0, GRID_NOT_MONITORED)] * layout.BLOCK_POINTS
    values = [value for pair in pairs[: layout.BLOCK_POINTS] for value in pair]
    return pack(layout.GRID_DELAYS, [band, block, *values, _GRID_ISSUE])
