"""What the live pass leaves for the second: each phase less its model, and every verdict."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.batch.inputs import joined_rows
from rtproc.frontend.slips.clock_jumps import has_jumped
from rtproc.frontend.slips.verdicts import BREAKS, NO_CAUSE, NO_PHASE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import (
    Float32,
    Int8,
    Int16,
    Int32,
    Ref,
    Row,
    Table,
    as_table,
    dtype_of,
    new_table,
)


class _Phase(Row):
    epoch: Int32
    satellite: Int16
    signal: Int8
    verdict: Int8
    phase_m: float


class _Model(Row):
    epoch: Int32
    satellite: Int16
    segment: Int16
    model_m: float
    noise_scale: Float32
    clock_interval_s: Float32


class Verdict(Row):
    epoch: Int32
    satellite: Int16
    signal: Int8
    verdict: Int8
    cause: int
    onset_ns: int
    cycles: float


_EPOCHS_PER_BLOCK = 512
_SEGMENTS = 2**15
"""Their numbers wrap to fit in two bytes. Only neighbours are ever compared."""


class Pass(NamedTuple):
    """One satellite. Tables are by its epochs, and by its signals."""

    satellite: int
    epochs: Array
    times_s: Array
    models: Array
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
        self._frequencies_hz = np.zeros((SATELLITE_COUNT, SIGNALS_PER_SYSTEM))
        self._open: list[tuple[Array, Array, Array]] = []
        self._blocks: list[tuple[Array, ...]] = []

    def add(self, epoch: Epoch, tables: Ref[EpochTables]) -> None:
        """`tables` are the front end's, of the same epoch."""
        number = len(self.times_ns)
        phases, verdicts = (
            new_table(_Phase, len(epoch.observations)),
            new_table(Verdict, len(epoch.observations)),
        )
        models = new_table(_Model, len(epoch.satellites))
        count, news, clock_m, variance_m2, is_jump = _note(
            number, tables, self._frequencies_hz, phases, models, verdicts
        )
        self.times_ns.append(epoch.time_ns)
        self.clocks_m.append(clock_m)
        self.step_variances_m2.append(variance_m2)
        self.jumps += [number] * is_jump
        self._open.append((phases[:count], models, verdicts[:news]))
        if len(self._open) == _EPOCHS_PER_BLOCK:
            self.close()

    def close(self) -> None:
        if self._open:
            self._blocks.append(
                tuple(joined_rows(parts, parts[0].dtype) for parts in zip(*self._open, strict=True))
            )
        self._open = []

    def verdicts(self) -> Table[Verdict]:
        """Of every phase that did not simply run on, in order of time."""
        return as_table(
            Verdict, joined_rows([verdicts for _, _, verdicts in self._blocks], dtype_of(Verdict))
        )

    def pass_of(self, satellite: int) -> Pass:
        phases, models, verdicts = (
            np.concatenate([table[table["satellite"] == satellite] for table in tables])
            for tables in zip(*self._blocks, strict=True)
        )
        signals, epochs = np.unique(phases["signal"]), models["epoch"]

        def spread(table: Array, name: str, blank: float) -> Array:
            values = np.full((len(epochs), len(signals)), blank)
            places = epochs.searchsorted(table["epoch"]), signals.searchsorted(table["signal"])
            values[places] = table[name]
            return values

        return Pass(
            satellite=satellite,
            epochs=epochs,
            times_s=(np.array(self.times_ns)[epochs] - self.first_day_ns) * 1e-9,
            models=models,
            signals=signals.tolist(),
            wavelengths_m=LIGHT_SPEED_M_S / self._frequencies_hz[satellite, signals],
            phases_m=spread(phases, "phase_m", math.nan),
            verdicts=spread(phases, "verdict", NO_PHASE),
            cycles=spread(verdicts, "cycles", 0.0),
            causes=spread(verdicts, "cause", NO_CAUSE),
        )

    @property
    def first_day_ns(self) -> int:
        return self.times_ns[0] // DAY_NS * DAY_NS


@kernel
def _note(
    number: int,
    tables: Ref[EpochTables],
    frequencies_hz: Array,
    phases: Table[_Phase],
    models: Table[_Model],
    verdicts: Table[Verdict],
) -> tuple[int, int, float, float, bool]:
    """Returns the counts of phases and verdicts, the receiver's clock, the variance of its step,
    and whether it has jumped.
    """
    epoch, count, news = tables[0], 0, 0
    for sat in range(epoch.satellite_count):
        model = models[sat]
        model.epoch, model.satellite = number, epoch.satellites[sat].satellite
        model.segment = epoch.phase_models[sat].segment % _SEGMENTS
        model.model_m = epoch.phase_models[sat].range_m
        model.noise_scale = epoch.sights[sat].noise_scale
        model.clock_interval_s = epoch.products[sat].clock_interval_s
    for obs in range(epoch.observation_count):
        observation, phase = epoch.observations[obs], epoch.phases[obs]
        kept, verdict = phases[count], verdicts[news]
        kept.phase_m = phase.measured_cycles * LIGHT_SPEED_M_S / observation.frequency_hz
        if math.isnan(kept.phase_m):
            continue
        frequencies_hz[observation.satellite, observation.signal] = observation.frequency_hz
        kept.epoch = verdict.epoch = number
        kept.satellite = verdict.satellite = observation.satellite
        kept.signal = verdict.signal = observation.signal
        kept.verdict = verdict.verdict = phase.verdict
        verdict.cause, verdict.onset_ns, verdict.cycles = (
            phase.cause,
            phase.onset_ns,
            phase.slip_cycles,
        )
        count += 1
        news += phase.cause != NO_CAUSE or phase.verdict in BREAKS
    return count, news, epoch.motion.clock_sum_m, epoch.motion.step_variance_m2, has_jumped(epoch)
