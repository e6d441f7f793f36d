"""Tells BeiDou's generations apart. Numbers pass from one to the other, so evidence comes first."""

from datetime import date

import numpy as np

from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.satellites import BEIDOU, PER_SYSTEM
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_indices
from rtproc.gnss.time import from_date
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel

LAST_BEIDOU_2_NUMBER = 18
"""No second-generation satellite has had a higher one."""
RENUMBERED_NS = from_date(date(2026, 4, 28))
"""By this day most of BeiDou-2 was retired, and BeiDou-3 satellites had taken its numbers."""
IS_BEIDOU_3_SIGNAL = constant(
    np.isin(np.arange(SIGNALS_PER_SYSTEM), signal_indices(BEIDOU, "1PXDLSZA 5PXD 7PDZ 8PXD")), "?"
)
"""B1C, B2a and B2b. B2I is no sign of BeiDou-2, since some receivers give B2b its name."""


@kernel
def is_beidou_2_by_number(satellite: int, time_ns: int) -> bool:
    """The last resort, for a satellite of which nothing else is known."""
    system, number = divmod(satellite, PER_SYSTEM)
    return system == BEIDOU and number <= LAST_BEIDOU_2_NUMBER and time_ns < RENUMBERED_NS


@kernel
def is_of_beidou_2(ephemeris: Ephemeris) -> bool:
    """BeiDou-3 has no B2I, and repeats TGD1 in the place of its delay, TGD2.

    Some senders give zero for every TGD2, which then says nothing.
    """
    system, number = divmod(ephemeris.satellite, PER_SYSTEM)
    if system != BEIDOU or number > LAST_BEIDOU_2_NUMBER or ephemeris.is_cnav:
        return False
    if ephemeris.second_group_delay_s == 0.0:
        return ephemeris.orbit_time_ns < RENUMBERED_NS
    return ephemeris.second_group_delay_s != ephemeris.group_delay_s
