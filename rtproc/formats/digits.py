"""Reads eight columns of digits at once, as the bytes of one 64-bit word.

Most of an observation file is such digits, and one at a time they take twice as long. The first
column is a word's lowest byte.
"""

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

Word = np.uint64
"""numba turns a mix of signed and unsigned numbers into a float, so all here are of this type."""

_IN_EACH_BYTE = 0x0101_0101_0101_0101
BLANKS = Word(0x20 * _IN_EACH_BYTE)
_DIGIT_BITS = Word(0x10 * _IN_EACH_BYTE)  # A digit is a blank plus this bit and its value.
_SIXES = Word(6 * _IN_EACH_BYTE)  # They carry into that bit from any value above nine.
_PAIRS, _FOURS, _EIGHT = Word(0x00FF_00FF_00FF_00FF), Word(0x0000_FFFF_0000_FFFF), Word(0xFFFF_FFFF)


@kernel
def read_word(data: Array, start: int) -> Word:
    """The compiler makes one load of it."""
    word = Word(0)
    for place in range(8):
        word |= Word(data[Word(start) + Word(place)]) << Word(8 * place)
    return word


@kernel
def number_in(word: Word) -> int:
    """Of blanks and then digits, of which either may be missing; -1 for any other text."""
    digit_bits = word & _DIGIT_BITS
    values = word & (digit_bits - (digit_bits >> Word(4)))
    has_other_letter = word != BLANKS | digit_bits | values or (values + _SIXES) & _DIGIT_BITS != 0
    has_blank_after_digit = (digit_bits << Word(8)) & ~digit_bits != 0
    if has_other_letter or has_blank_after_digit:
        return -1
    values = (values * Word(10) + (values >> Word(8))) & _PAIRS
    values = (values * Word(100) + (values >> Word(16))) & _FOURS
    return np.int64((values * Word(10_000) + (values >> Word(32))) & _EIGHT)  # type: ignore[return-value]
