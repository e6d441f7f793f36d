"""One satellite's antenna and L1 C/A clock, by the precise products."""

import numpy as np

from hwsim.earth import LIGHT_M_S, Array, sunward
from hwsim.sources import Sources
from hwsim.tables import NODES, columns_of, lagrange_weights, nominal_axes
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.signals import signal_index


class PreciseSatellite:
    def __init__(self, sources: Sources, satellite: int, middle_s: int) -> None:
        self._satellite, self._orbits = satellite, sources.orbits
        self._system = satellite // PER_SYSTEM
        self._clocks = sources.clocks
        self._biases = sources.biases[sources.biases["satellite"] == satellite]
        self._square_ratio = (9 / 7 if self._system == GLONASS else 77 / 60) ** 2
        antenna = sources.antenna(satellite, middle_s * 10**9)
        pattern = antenna.patterns.get((self._system, 1)) if antenna else None
        self.offset_m = pattern.offset_m if pattern else None

    def states(self, times_s: Array) -> Array:
        """Phase centre and slow clock, four to a row; GLONASS's clock has relativity in it."""
        centres_m = self._centres_m(times_s)
        clocks_m = self._clocks_m(self._orbits, times_s)
        if self._system == GLONASS:
            steps_m = self._centres_m(times_s + 0.5) - self._centres_m(times_s - 0.5)
            clocks_m -= 2.0 * (centres_m * steps_m).sum(1) / LIGHT_M_S
        centres_m += np.array(self.offset_m or (0.0, 0.0, 0.0)) @ nominal_axes(
            centres_m, sunward(times_s)
        )
        return np.column_stack([centres_m, clocks_m])

    def fast_clocks_m(self, times_s: Array) -> Array:
        """What a clock file adds to the orbit file's clock; NaN where there is none."""
        return self._clocks_m(self._clocks, times_s) - self._clocks_m(self._orbits, times_s)

    def code_delays_m(self) -> tuple[float, float]:
        """Of the L1 P code against the clock, and of C/A against that; NaN where not given."""
        names = ("1C", "1P", "2P") if self._system == GLONASS else ("1C", "1W", "2W")
        civil, first, second = (signal_index(self._system, name) for name in names)
        civil_m, between_m = self._difference_m(civil, first), self._difference_m(first, second)
        if np.isnan(between_m):
            between_m = self._difference_m(civil, second) - civil_m
        return -between_m / (self._square_ratio - 1.0), civil_m

    def _difference_m(self, signal: int, other: int) -> float:
        known_m = {
            (own, against): bias_m
            for own, against, bias_m in self._biases[["signal", "other_signal", "bias_m"]].tolist()
        }
        absolute_m = known_m.get((signal, -1), np.nan) - known_m.get((other, -1), np.nan)
        return known_m.get((signal, other), -known_m.get((other, signal), -absolute_m))

    def _column(self, series: SatelliteSeries, values: Array) -> Array:
        return columns_of(series, values, np.array([self._satellite]))[:, 0]

    def _centres_m(self, times_s: Array) -> Array:
        nodes_s, firsts = np.unique(
            np.concatenate([each.times_ns // 10**9 for each in self._orbits]), return_index=True
        )
        if len(nodes_s) < NODES:
            return np.full((len(times_s), 3), np.nan)
        values_m = np.vstack(
            [self._column(each, np.asarray(each.positions_m)) for each in self._orbits]
        )[firsts]
        starts = (np.searchsorted(nodes_s, times_s) - NODES // 2).clip(0, len(nodes_s) - NODES)
        chosen = starts[:, None] + np.arange(NODES)
        offsets_s = nodes_s[chosen] - times_s[:, None]
        weights = lagrange_weights(offsets_s)
        step_s = np.diff(nodes_s).min()
        weights[np.ptp(offsets_s, axis=1) > (NODES + 1) * step_s] = np.nan  # A gap between files.
        return np.einsum("tn,tnk->tk", weights, values_m[chosen])

    def _clocks_m(self, files: list[SatelliteSeries], times_s: Array) -> Array:
        """Linear within each file and for a step beyond it, since clocks jump between files."""
        clocks_m = np.full(len(times_s), np.nan)
        for series in (each for each in files if len(each.times_ns) > 1):
            nodes_s, values_m = series.times_ns // 10**9, self._column(series, series.clocks_m)
            step_s = nodes_s[-1] - nodes_s[-2]
            inside = (times_s >= nodes_s[0]) & (times_s <= nodes_s[-1] + step_s)
            clocks_m[inside] = np.interp(
                times_s[inside],
                [*nodes_s, nodes_s[-1] + step_s],
                [*values_m, 2.0 * values_m[-1] - values_m[-2]],
            )
        return clocks_m
