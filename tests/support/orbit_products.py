"""Orbit and clock products, read and compared."""

import functools
from datetime import datetime

from rtproc.batch.orbits import centres
from rtproc.batch.orbits.comparison import differences
from rtproc.batch.orbits.comparison_figures import figures
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from tests.support.data import real

ALWAYS = (0, 2**62)
CENTRES = ("com", "gbm", "grm", "wum")
NAVIGATION, FINAL, RAPID = "esbc*/*MN.rnx.gz", "ultrarapid/igs16295*", "ultrarapid/igr16295*"


def products(*paths, systems=(0, 1, 2, 3)):
    return centres.sort_products(centres.read_files(map(str, paths), []), systems, [])


def series_of(path, systems=(0, 1, 2, 3)):
    return products(path, systems=systems).centres[0].whole()


def saved(path, series):
    has_orbits = series.positions_m is not None
    path.write_bytes(
        sp3(series, []) if has_orbits else clock_rinex(series, datetime(2020, 1, 1), {}, [])
    )
    return path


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
