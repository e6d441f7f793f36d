"""What goes into a front end besides the measurements, and what comes out of it."""

from dataclasses import dataclass
from typing import NamedTuple

from rtproc.corrections.sbas.geostationary import Geostationary
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import Station
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Ref, Table


@dataclass(frozen=True, kw_only=True)
class FrontEndOptions:
    systems: int
    """A bit for each system that positions use."""
    mask_deg: float
    smoothing: bool
    publishes_repairs: bool
    """It changes only what the events say of a slip."""
    ssr_centre_of_mass: bool
    glonass_channels: dict[int, int]


class Prior(NamedTuple):
    """All that flows back from the estimators to the front end. NaN for what is not known."""

    position_m: Vector
    """Where the antenna stands, or else its fix in the epoch before."""
    position_error_m: float
    is_static: bool
    """The position is stated or surveyed."""
    clock_step_m: float
    """As an atomic clock's model predicts it since the epoch before."""
    clock_step_variance_m2: float


@dataclass(slots=True)
class Observed:
    """An epoch that has passed the front end. Estimators only read it."""

    time_ns: int
    tables: Ref[EpochTables]
    satellite_count: int
    observation_count: int
    station: Station
    product_mode: int
    """That of the states in the table `products`; broadcast if there are none."""
    sbas: Geostationary | None
    """The satellite whose corrections are in the table `sbas`."""
    has_maps: bool
    new_ephemerides: Table[Ephemeris]
    """Those that came into use in this epoch."""
    clock_step_m: float
    """The receiver clock's, by carrier phase and without jumps of whole milliseconds; or NaN."""
    clock_step_variance_m2: float
    code_jump_m: float
