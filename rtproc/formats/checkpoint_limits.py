"""The stored integers that index an array, with the values that this release has room for.

Kernels do not check their indexes, so a checkpoint with any other value is refused. A release with
larger arrays may well have written one. The tests hold these limits against the arrays.
"""

_TEC_BIASES = 185
_COUNT = range(2**62)

LIMITS = {
    "clock": {"state": range(4), "samples": _COUNT, "aftermath": range(6)},
    "stability": {"counts": _COUNT, "third_counts": _COUNT, "window_counts": _COUNT},
    "tracks": {"range_trend.batches": _COUNT, "ionosphere_trend.batches": _COUNT},
    "tec_progress": {"bias_count": range(_TEC_BIASES + 1)},
    "tec_arcs": {"bias": range(_TEC_BIASES), "calibration": range(4)},
    "ephemerides": {"channel": range(-(2**15), 2**15)},  # It is kept in 16 bits.
}
"""By table and column."""
