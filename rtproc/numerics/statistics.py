"""Robust statistics of short samples."""

import math

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

MEDIAN_TO_SIGMA = 1.4826
"""The deviation of normal errors over their median size."""


@kernel
def median(values: Array, count: int) -> float:
    """The upper median of the first `count` values, which are reordered. NaN if there is none."""
    if count == 0:
        return math.nan
    middle, low, high = count // 2, 0, count - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    return values[middle]


@kernel
def consensus(values: Array, count: int, tolerance: float) -> float:
    """The median if most of the first `count` values lie within `tolerance` of it, else NaN."""
    centre = median(values, count)
    agreeing = 0
    for index in range(count):
        agreeing += abs(values[index] - centre) <= tolerance
    return centre if 2 * agreeing > count else math.nan
