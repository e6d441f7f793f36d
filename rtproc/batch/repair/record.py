"""What the live pass leaves for the second: each phase less its model, and every verdict."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.batch.inputs import joined_rows
from rtproc.engine.chain import Chain
from rtproc.filters.carrier import CONTINUOUS, NO_PHASE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array, row_type
from rtproc.numerics.jit import kernel

_PHASE = row_type(epoch="i4", satellite="i2", signal="i1", verdict="i1", phase_m="f8")
_VIEW = row_type(epoch="i4", satellite="i2", era="i2", model_m="f8", slant="f4", clock_step_s="f4")
_VERDICT = row_type(
    epoch="i4", satellite="i2", signal="i1", verdict="i1", cause="i8", onset_ns="i8", cycles="f8"
)
_EPOCHS_PER_BLOCK = 512


class Pass(NamedTuple):
    """One satellite. Tables are by its epochs, and by its signals."""

    satellite: int
    epochs: Array
    times_s: Array
    views: Array
    signals: list[int]
    wavelengths_m: Array
    phases_m: Array
    """As measured."""
    verdicts: Array
    cycles: Array
    """What the live pass took off in each epoch."""
    causes: Array


class PhaseRecord:
    def __init__(self) -> None:
        self.times_ns: list[int] = []
        self.clocks_m: list[float] = []
        self.step_variances_m2: list[float] = []
        self.jumps: list[int] = []
        self._frequencies_hz = np.zeros((2**9, 32))
        self._open: list[tuple[Array, Array, Array]] = []
        self._blocks: list[tuple[Array, ...]] = []

    def add(self, epoch: Epoch, chain: Chain) -> None:
        rows, sky, number = epoch.observations, epoch.satellites, len(self.times_ns)
        phases, views = np.empty(len(rows), _PHASE), np.empty(len(sky), _VIEW)
        verdicts = np.empty(len(rows), _VERDICT)
        count, news, clock_m, variance_m2 = _note(
            *(number, chain.slips.work, rows, sky, chain.carriers),
            *(self._frequencies_hz, phases, views, verdicts),
        )
        self.times_ns.append(epoch.time_ns)
        self.clocks_m.append(clock_m)
        self.step_variances_m2.append(variance_m2)
        self.jumps += [number] * any(chain.slips.clock_step[2:])
        self._open.append((phases[:count], views, verdicts[:news]))
        if len(self._open) == _EPOCHS_PER_BLOCK:
            self.close()

    def close(self) -> None:
        if self._open:
            self._blocks.append(
                tuple(joined_rows(parts, parts[0].dtype) for parts in zip(*self._open, strict=True))
            )
        self._open = []

    def verdicts(self) -> Array:
        """Of every phase that did not simply run on, in order of time."""
        return np.concatenate([block[2] for block in self._blocks])

    def pass_of(self, satellite: int) -> Pass:
        phases, views, verdicts = (
            np.concatenate([table[table["satellite"] == satellite] for table in tables])
            for tables in zip(*self._blocks, strict=True)
        )
        signals, epochs = np.unique(phases["signal"]), views["epoch"]

        def spread(table: Array, name: str, blank: float) -> Array:
            values = np.full((len(epochs), len(signals)), blank)
            places = epochs.searchsorted(table["epoch"]), signals.searchsorted(table["signal"])
            values[places] = table[name]
            return values

        return Pass(
            satellite,
            epochs,
            (np.array(self.times_ns)[epochs] - self.first_day_ns) * 1e-9,
            views,
            signals.tolist(),
            LIGHT_SPEED_M_S / self._frequencies_hz[satellite, signals],
            spread(phases, "phase_m", math.nan),
            spread(phases, "verdict", NO_PHASE),
            spread(verdicts, "cycles", 0.0),
            spread(verdicts, "cause", 0),
        )

    @property
    def first_day_ns(self) -> int:
        return self.times_ns[0] // DAY_NS * DAY_NS


@kernel
def _note(
    number: int,
    works: Array,
    rows: Array,
    sky: Array,
    carriers: Array,
    frequencies_hz: Array,
    phases: Array,
    views: Array,
    verdicts: Array,
) -> tuple[int, int, float, float]:
    count = news = 0
    for member in range(len(sky)):
        view, kept = sky[member], views[member]
        kept.epoch, kept.satellite, kept.era = number, view.satellite, view.phase_era % 2**15
        kept.model_m, kept.slant, kept.clock_step_s = (
            view.phase_model_m,
            view.noise_scale,
            view.product_interval_s,
        )
        for index in range(view.first_row, view.end_row):
            row, carrier, phase, verdict = (
                rows[index],
                carriers[index],
                phases[count],
                verdicts[news],
            )
            phase.phase_m = carrier.measured_cycles * LIGHT_SPEED_M_S / row.frequency_hz
            if math.isnan(phase.phase_m):
                continue
            frequencies_hz[row.satellite, row.signal] = row.frequency_hz
            phase.epoch, phase.satellite, phase.signal = number, row.satellite, row.signal
            verdict.epoch, verdict.satellite, verdict.signal = number, row.satellite, row.signal
            phase.verdict = verdict.verdict = carrier.verdict
            verdict.cause, verdict.onset_ns = carrier.cause, carrier.onset_ns
            verdict.cycles = carrier.slip_cycles
            count += 1
            news += carrier.cause > 0 or carrier.verdict > CONTINUOUS
    return count, news, works[0].receiver.clock_m, works[0].step.variance_m2
