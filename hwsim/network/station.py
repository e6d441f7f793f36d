"""What one station measures, and the truth behind it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hwsim import receiver
from hwsim.earth import LIGHT_M_S, Array, site
from hwsim.network.atmosphere import Ionosphere, Troposphere
from hwsim.network.geometry import trace
from hwsim.network.hardware import L1_HZ, Equipment, Transmitter, carrier_hz
from hwsim.network.plan import Plan
from hwsim.network.sites import Site
from hwsim.network.sky import Sky
from hwsim.noise import generator, markov_series
from rtproc.gnss.time import iso_text

_SLIPS_PER_HOUR, _GAPS_PER_HOUR, _FLAGGED_SHARE = 2.0, 1.0, 0.2
_GAP_S = (30.0, 600.0)


@dataclass
class Observations:
    """A row for each satellite at each epoch, in order of time. Columns are the make's types."""

    members: Array
    epochs: Array
    values: Array
    lost_lock: Array
    """By row and column."""
    strengths: Array
    """RINEX's digit."""


class Station:
    def __init__(
        self,
        plan: Plan,
        where: Site,
        sky: Sky,
        ionosphere: Ionosphere,
        equipment: Equipment | None = None,
    ) -> None:
        self.site, self.equipment = where, equipment or Equipment(plan.seed, where.name)
        self._plan, self._sky = plan, sky
        self._random = random = generator(plan.seed, f"station {where.name}")
        self.types = {letter: self.equipment.make.types[letter].split() for letter in plan.systems}
        self.rough_marker_m = where.marker_m + random.normal(0.0, 0.3, 3)
        axes = site(where.place)[1]
        antenna_m = where.marker_m + self.equipment.antenna_height_m * axes[2]
        self._clock_m = self.equipment.clock_m(random, len(sky.times_ns), plan.interval_s)
        self._troposphere = Troposphere(random, where.place, sky.times_ns, plan.interval_s)
        self._paths = paths = trace(sky, antenna_m, axes, self._clock_m)
        self._ranges_m = paths.ranges_m + self._troposphere.slant_m(paths.epochs, paths.sines)
        self._ionosphere_m = ionosphere.slant_m(paths.epochs, antenna_m, paths.sights)
        self._growth = receiver.noise_growth(paths.sines)
        self._tracked, self._starts = self._track()
        self._slips, self._flagged = self._slip()

    def _mishaps(self, per_hour: float, rows: Array) -> Array:
        """Some of the rows, with low satellites the likelier."""
        hours = len(self._sky.times_ns) * self._plan.interval_s / 3600.0
        weights = self._growth[rows] ** 2
        return rows[self._random.random(len(rows)) * weights.sum() < per_hour * hours * weights]

    def _track(self) -> tuple[Array, Array]:
        """Which rows are tracked, and which of them begin an arc."""
        paths = self._paths
        tracked = np.ones(len(paths.epochs), bool)
        for row in self._mishaps(_GAPS_PER_HOUR, np.flatnonzero(tracked)):
            length = int(np.ceil(self._random.uniform(*_GAP_S) / self._plan.interval_s))
            tracked[row : row + length] &= paths.members[row : row + length] != paths.members[row]
        follows = np.zeros_like(tracked)
        follows[1:] = tracked[:-1] & (np.diff(paths.epochs) == 1) & (np.diff(paths.members) == 0)
        return tracked, tracked & ~follows

    def _slip(self) -> tuple[Array, Array]:
        """Cycles by row, on the highest band and on the others; and which rows own up to it."""
        rows = self._mishaps(_SLIPS_PER_HOUR, np.flatnonzero(self._tracked & ~self._starts))
        cycles, flagged = np.zeros((len(self._tracked), 2), int), np.zeros_like(self._tracked)
        signs = self._random.choice((-1, 1), (len(rows), 1))
        cycles[rows] = signs * self._random.choice(receiver.SLIP_CYCLES, len(rows))
        flagged[rows] = self._random.random(len(rows)) < _FLAGGED_SHARE
        return cycles, flagged

    def observe(self, transmitters: list[Transmitter]) -> Observations:
        paths = self._paths
        shape = (len(paths.epochs), max(map(len, self.types.values())))
        values, lost_lock = np.full(shape, np.nan), np.zeros(shape, bool)
        flags = self._flagged | (self._starts & (paths.epochs > 0))
        bounds = np.searchsorted(paths.members, np.arange(len(transmitters) + 1))
        for member in np.unique(paths.members):
            rows, sender = slice(*bounds[member : member + 2]), transmitters[member]
            for column, kind in enumerate(self.types[self._sky.names[member][0]]):
                if f"C{kind[1:]}" in sender.code_biases_m:
                    values[rows, column] = self._measure(member, rows, kind, sender)
                    lost_lock[rows, column] = flags[rows] & (kind[0] == "L")
        order = np.flatnonzero(self._tracked)
        order = order[np.argsort(paths.epochs[order], kind="stable")]
        strengths = ((38.0 + 12.0 * np.sqrt(paths.sines) - self._growth) // 6).astype(int)
        columns = (paths.members, paths.epochs, values, lost_lock, strengths)
        return Observations(*(each[order] for each in columns))

    def _measure(self, member: int, rows: slice, kind: str, sender: Transmitter) -> Array:
        name, paths = self._sky.names[member], self._paths
        letter, channel = name[0], self._sky.channels.get(name, 0)
        frequency_hz = carrier_hz(letter, kind, channel)
        pattern = self._sky.pattern(member, int(kind[1]))
        ranges_m = self._ranges_m[rows] + paths.antenna_m(rows, pattern)
        ionosphere_m = self._ionosphere_m[rows] * (L1_HZ / frequency_hz) ** 2
        if kind[0] == "C":
            bias_m = sender.code_biases_m[kind] + self.equipment.code_bias_m(letter, kind, channel)
            noise_m = self._noise_m(rows, receiver.CODE_MULTIPATH_M, receiver.CODE_NOISE_M)
            grade = receiver.GLONASS_CODE_GRADE if letter == "R" else 1.0
            return ranges_m + ionosphere_m + bias_m + grade * noise_m
        noise_m = self._noise_m(rows, receiver.PHASE_MULTIPATH_M, receiver.PHASE_NOISE_M)
        arcs = self._starts[rows].cumsum()
        whole = self._random.integers(-500, 500, arcs[-1] + 1)[arcs]
        whole += self._slips[rows, self._slip_column(letter, kind)].cumsum()
        bias = (
            sender.phase_biases_cycles[kind[:2]] + self.equipment.phase_biases_cycles[letter][kind]
        )
        cycles = (ranges_m - ionosphere_m + noise_m) * frequency_hz / LIGHT_M_S
        return cycles + paths.wind_up_cycles[rows] + whole + bias

    def _slip_column(self, letter: str, kind: str) -> int:
        return int(kind[1] != self.types[letter][0][1])

    def _noise_m(self, rows: slice, multipath_m: float, white_m: float) -> Array:
        growth, random = self._growth[rows], self._random
        slow = markov_series(
            random, len(growth), receiver.MULTIPATH_MEMORY_S, self._plan.interval_s
        )
        return growth * (multipath_m * slow + white_m * random.standard_normal(len(growth)))

    def truth(self) -> dict[str, Any]:
        equipment, times_ns = self.equipment, self._sky.times_ns
        samples = slice(None, None, max(3600 // self._plan.interval_s, 1))
        zenith_m = self._troposphere.dry_m + self._troposphere.wet_m
        truth = {
            "name": self.site.name,
            "marker_m": self.site.marker_m.tolist(),
            "antenna_height_m": equipment.antenna_height_m,
            "receiver": equipment.make.name,
            "code_biases_m": {each: equipment.code_biases_m[each] for each in self.types},
            "phase_biases_cycles": {
                each: equipment.phase_biases_cycles[each] for each in self.types
            },
            "samples": {
                "time_gps": [iso_text(each) for each in times_ns[samples].tolist()],
                "clock_m": self._clock_m[samples].round(4).tolist(),
                "zenith_delay_m": zenith_m[samples].round(4).tolist(),
            },
            "slips": [self._slip_truth(int(row)) for row in np.flatnonzero(self._slips.any(1))],
        }
        if "R" in self.types:
            truth["glonass_slopes_m"] = equipment.slopes_m
            truth["glonass_code_biases_m"] = {
                code: {each: round(equipment.code_bias_m("R", code, each), 5) for each in channels}
                for code, channels in equipment.channel_biases_m.items()
            }
        return truth

    def _slip_truth(self, row: int) -> dict[str, Any]:
        name = self._sky.names[self._paths.members[row]]
        phases = (kind for kind in self.types[name[0]] if kind[0] == "L")
        return {
            "time_gps": iso_text(int(self._sky.times_ns[self._paths.epochs[row]])),
            "satellite": name,
            "cycles": {k: int(self._slips[row, self._slip_column(name[0], k)]) for k in phases},
            "flagged": bool(self._flagged[row]),
        }
