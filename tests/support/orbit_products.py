"""Orbit and clock products, read and compared."""

import functools

from rtproc.batch.orbits import centres
from rtproc.batch.orbits.comparison import differences
from rtproc.batch.orbits.comparison_figures import figures
from tests.support.data import real

ALWAYS = (0, 2**62)
CENTRES = ("com", "gbm", "grm", "wum")


def products(*paths, systems=(0, 1, 2, 3)):
    return centres.sort_products(centres.read_files(map(str, paths), []), systems, [])


def series_of(path, systems=(0, 1, 2, 3)):
    return products(path, systems=systems).centres[0].whole()


@functools.cache
def centre(name, day=5):
    """GPS and GLONASS on a day of the GPS week in which 2017-09-01 is day 5."""
    return products(real(f"multiac*/{name}1964{day}*"), systems=(0, 1)).centres[0]


def compared(test, reference):
    """The figures of two series, by system."""
    sides = (
        centres.Centre("", **{"clocks" if each.positions_m is None else "orbits": [each]})
        for each in (test, reference)
    )
    found = differences(*sides, ALWAYS, [])
    return {system: figures(each, False) for (_, system), each in found.items()}
