"""What limits a stability figure: the clock, or the measurement of it.

The measurement's own error of the phase starts at that of one step, and grows as a power of the
averaging time. The powers were found on hydrogen masers, whose own noise is far below it.
"""

import math
from typing import Any

from rtproc.gnss.constants import LIGHT_SPEED_M_S

_SHORTEST_GROWING_S = 5.0
"""Over less time the error is the phases' noise, which does not grow."""
_GROWTHS = {"ppp": 0.5, "code": 0.7}
_LARGEST_ERRORS_M = {"ppp": 0.1, "code": 1.5}
"""Of a second difference, over √2. At these the estimator itself takes over."""
_USUAL_STEP_M = 0.007
_CLEAR_FACTOR = 3.0
"""A deviation so far above the floor is the clock's, to a few percent."""
_SCALES = {"broadcast": "broadcast", "sbas": "SBAS-corrected", "ssr": "SSR-corrected"}


def with_limits(
    rows: list[dict[str, Any]], estimator: str, step_sigma_m: float = math.nan
) -> list[dict[str, Any]]:
    """Each row with its `floor`, an Allan deviation, and with `limited_by`."""
    kind, limited = estimator if estimator in _GROWTHS else "code", []
    step_m = step_sigma_m if step_sigma_m > 0.0 else _USUAL_STEP_M
    for row in rows:
        spans = row["tau_s"] / max(rows[0]["tau_s"], _SHORTEST_GROWING_S)
        error_m = step_m * max(spans, 1.0) ** _GROWTHS[kind]
        floor = min(error_m, max(_LARGEST_ERRORS_M[kind], step_m)) / LIGHT_SPEED_M_S / row["tau_s"]
        is_clear = (row["allan_deviation"] or 0.0) > _CLEAR_FACTOR * floor
        limited.append(row | {"floor": floor, "limited_by": "clock" if is_clear else "measurement"})
    return limited


def limit_text(estimator: str, time_scale: str) -> str:
    """What the measurement is, in a few words."""
    products = f"{_SCALES.get(time_scale, time_scale)} orbits and clocks".strip()
    return f"{'PPP' if estimator == 'ppp' else 'carrier phase held to code'} with {products}"
