"""One satellite's antenna and L1 C/A clock, by the precise products."""

import numpy as np

from hwsim.corrections.sources import Sources
from hwsim.earth import LIGHT_M_S, Array, sunward
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.signals import signal_index

_NODES = 10


class PreciseSatellite:
    def __init__(self, sources: Sources, satellite: int, middle_s: int) -> None:
        self._satellite, self._orbits = satellite, sources.orbits
        self._system = satellite // PER_SYSTEM
        self._clocks = sources.clocks
        self._biases = sources.biases[sources.biases["satellite"] == satellite]
        self._square_ratio = (9 / 7 if self._system == GLONASS else 77 / 60) ** 2
        valid = [
            each
            for each in sources.antennas
            if each.satellite == satellite
            and each.valid_from_ns <= middle_s * 10**9 <= each.valid_until_ns
            and (self._system, 1) in each.patterns
        ]
        model = sources.orbits[0].antenna_model[:5]
        antenna = max(
            valid,
            key=lambda each: (each.valid_from_ns // 10**15, each.model[:5] == model, each.model),
            default=None,
        )
        self.offset_m = antenna.patterns[self._system, 1].offset_m if antenna else None

    def states(self, times_s: Array) -> Array:
        """Phase centre and slow clock, four to a row; GLONASS's clock has relativity in it."""
        centres_m = self._centres_m(times_s)
        clocks_m = self._clocks_m(self._orbits, times_s)
        if self._system == GLONASS:
            steps_m = self._centres_m(times_s + 0.5) - self._centres_m(times_s - 0.5)
            clocks_m -= 2.0 * (centres_m * steps_m).sum(1) / LIGHT_M_S
        down = -centres_m / np.linalg.norm(centres_m, axis=1, keepdims=True)
        panels = np.cross(down, sunward(times_s))
        panels /= np.linalg.norm(panels, axis=1, keepdims=True)
        x_m, y_m, z_m = self.offset_m or (0.0, 0.0, 0.0)
        centres_m += x_m * np.cross(panels, down) + y_m * panels + z_m * down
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
        if self._satellite in series.satellites:
            return values[:, series.satellites.tolist().index(self._satellite)]
        return np.full_like(values[:, 0], np.nan)

    def _centres_m(self, times_s: Array) -> Array:
        nodes_s, firsts = np.unique(
            np.concatenate([each.times_ns // 10**9 for each in self._orbits]), return_index=True
        )
        if len(nodes_s) < _NODES:
            return np.full((len(times_s), 3), np.nan)
        values_m = np.vstack(
            [self._column(each, np.asarray(each.positions_m)) for each in self._orbits]
        )[firsts]
        starts = (np.searchsorted(nodes_s, times_s) - _NODES // 2).clip(0, len(nodes_s) - _NODES)
        chosen = starts[:, None] + np.arange(_NODES)
        offsets_s, weights = nodes_s[chosen] - times_s[:, None], np.ones(chosen.shape)
        for node in range(_NODES):
            others_s = np.delete(offsets_s, node, 1)
            weights[:, node] = (others_s / (others_s - offsets_s[:, [node]])).prod(1)
        step_s = np.diff(nodes_s).min()
        weights[np.ptp(offsets_s, axis=1) > (_NODES + 1) * step_s] = np.nan  # A gap between files.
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
