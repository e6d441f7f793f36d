"""What every source of satellite orbits and clocks offers."""

import math
from typing import Protocol

from rtproc.gnss.epoch_tables import EpochTables, SatelliteState
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table, sparse_table
from rtproc.numerics.vectors import NOWHERE, store


class Provider(Protocol):
    """The broadcast ephemerides, one SBAS satellite, one SSR service, or the precise files.

    A provider knows nothing of any receiver, so one can serve many front ends. SBAS's error bounds
    and grid depend on the line of sight, so its provider has a second step, `project`.
    """

    mode: int
    """One of those in `gnss/modes.py`."""

    def locate(self, tables: Ref[EpochTables], states: Table[SatelliteState]) -> None:
        """Give each of the epoch's satellites a state, or a status that says why it has none.

        The broadcast provider is asked first, so the others may read its tables.
        """


def state_table() -> Table[SatelliteState]:
    """Room for one provider's answer."""
    return sparse_table(SatelliteState, SATELLITE_COUNT)


@kernel
def clear_state(state: SatelliteState, status: int) -> None:
    state.status = status
    store(state.position_m, NOWHERE)
    store(state.velocity_m_s, NOWHERE)
    state.clock_m = state.clock_drift_m_s = math.nan
    state.variance_m2 = 0.0
    store(state.orbit_normal, (0.0, 0.0, 0.0))
    state.is_centre_of_mass = False
    state.service = state.segment = 0
    state.clock_interval_s = 0.0
