"""Broadcast ephemerides, brought to the conventions of precise products."""

from dataclasses import dataclass, field, replace

import numpy as np

from rtproc.batch.orbits import tables
from rtproc.corrections.antennas import AntennaLibrary
from rtproc.corrections.code_biases import CLOCK_SIGNALS
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.products import Antenna, SatelliteSeries
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, PER_SYSTEM, satellite_name
from rtproc.gnss.signals import BANDS, carrier_frequency_hz
from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table
from rtproc.orbits.series import broadcast_series
from rtproc.orbits.sun_and_moon import sun_and_moon_m

_GALILEO_LEAD_NS = 15 * MINUTE_NS
_RATE_STEP_NS = 10 * MILLISECOND_NS


@dataclass
class Broadcast:
    ephemerides: Table[Ephemeris]
    antennas: list[Antenna] = field(default_factory=list)
    uncalibrated: set[str] = field(default_factory=set)
    """The satellites that were asked for and are in no ANTEX file."""

    def span_ns(self) -> tuple[int, int]:
        times_ns = self.ephemerides["orbit_time_ns"]
        return int(times_ns.min()), int(times_ns.max())

    def at(self, times_ns: Array, satellites: Array, antenna_model: str = "") -> SatelliteSeries:
        """With antennas, the orbits are of the centre of mass.

        The clocks stay those of the phase centre, as precise clocks are.
        """
        own = _on_precise_signals(
            self.ephemerides[np.isin(self.ephemerides["satellite"], satellites)]
        )
        if not len(own):
            gaps = np.full((len(times_ns), len(satellites), 4), np.nan)
            return SatelliteSeries(
                time_ns=0,
                agency="broadcast",
                times_ns=times_ns,
                satellites=satellites,
                clocks_m=gaps[..., 3],
                positions_m=gaps[..., :3],
            )
        series = tables.picked(broadcast_series(own, times_ns), times_ns, satellites)
        series.clocks_m -= _glonass_relativity_m(own, series)
        _drop_early_galileo(own, series)
        if self.antennas and series.positions_m is not None:
            series.positions_m -= self._offsets_m(series, series.positions_m, antenna_model)
        return series

    def _offsets_m(self, series: SatelliteSeries, positions_m: Array, model: str) -> Array:
        """From the centre of mass to the ionosphere-free phase centre, in nominal attitude."""
        library, body_m = AntennaLibrary(), np.zeros_like(positions_m)
        library.add(self.antennas)
        for _, rows in tables.days_of(series.times_ns):
            library.choose_satellites(int(series.times_ns[rows[len(rows) // 2]]), model)
            for column, satellite in enumerate(series.satellites.tolist()):
                first, second, ratio = _clock_bands(satellite // PER_SYSTEM)
                offsets_m = library.satellites[satellite]["offset_m"]
                body_m[rows, column] = (ratio**2 * offsets_m[first] - offsets_m[second]) / (
                    ratio**2 - 1.0
                )
                if satellite not in library.chosen and np.isfinite(positions_m[rows, column]).any():
                    self.uncalibrated.add(satellite_name(satellite))
        sun_m = np.array([sun_and_moon_m(time_ns)[0] for time_ns in series.times_ns.tolist()])
        axes = tables.nominal_attitudes(positions_m, sun_m)
        return np.asarray(np.einsum("tsi,tsij->tsj", body_m, axes))


def _clock_bands(system: int) -> tuple[int, int, float]:
    """The bands that precise clocks refer to, and the ratio of their frequencies."""
    signals = CLOCK_SIGNALS[system]
    first_hz, second_hz = (carrier_frequency_hz(system, each, 0) for each in signals.tolist())
    first, second = BANDS[system, signals].tolist()
    return first, second, first_hz / second_hz


def _on_precise_signals(ephemerides: Table[Ephemeris]) -> Table[Ephemeris]:
    """Galileo's I/NAV clock is for E1 with E5b, and BeiDou's for B3 alone."""
    own, systems = ephemerides.copy(), ephemerides["satellite"] // PER_SYSTEM
    first_s, second_s = own["group_delay_s"], own["second_group_delay_s"]
    is_inav = (systems == GALILEO) & (own["is_fnav"] == 0)
    *_, beidou_ratio = _clock_bands(BEIDOU)
    squared = beidou_ratio**2
    own["clock_bias_s"] += np.where(is_inav, first_s - second_s, 0.0)
    own["clock_bias_s"] -= np.where(systems == BEIDOU, first_s * squared / (squared - 1.0), 0.0)
    return own


def _drop_early_galileo(ephemerides: Table[Ephemeris], series: SatelliteSeries) -> None:
    """Its orbits are fitted to the hours after their reference time, and are metres off before."""
    assert series.positions_m is not None
    for column in np.flatnonzero(series.satellites // PER_SYSTEM == GALILEO):
        own = ephemerides[ephemerides["satellite"] == series.satellites[column]]
        if len(own):
            leads_ns = np.unique(own["orbit_time_ns"])[::-1] - series.times_ns[:, None]
            nearest_ns = np.take_along_axis(leads_ns, np.abs(leads_ns).argmin(1)[:, None], 1)
            early = nearest_ns[:, 0] > _GALILEO_LEAD_NS
            series.positions_m[early, column] = series.clocks_m[early, column] = np.nan


def _glonass_relativity_m(ephemerides: Table[Ephemeris], series: SatelliteSeries) -> Array:
    """The periodic term, -2 r.v / c, which only GLONASS puts into its broadcast clocks."""
    own = ephemerides[ephemerides["satellite"] // PER_SYSTEM == GLONASS]
    if not len(own):
        return np.zeros_like(series.clocks_m)
    later = replace(
        broadcast_series(own, series.times_ns + _RATE_STEP_NS), times_ns=series.times_ns
    )
    later_m = tables.picked(later, series.times_ns, series.satellites).positions_m
    assert later_m is not None
    assert series.positions_m is not None
    growth_m2_s = (later_m**2 - series.positions_m**2).sum(-1) / (_RATE_STEP_NS * 1e-9)
    return np.asarray(-np.nan_to_num(growth_m2_s) / LIGHT_SPEED_M_S)
