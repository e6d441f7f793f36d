"""The live estimates and the stored calibration, as one stage."""

from rtproc.estimators.channel_biases.live import LiveBiases
from rtproc.estimators.channel_biases.stored import StoredBiases
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.records import Event, Station
from rtproc.numerics.arrays import Vector


class ChannelBiases:
    def __init__(self, calibration: Calibration | None, is_learning: bool) -> None:
        self.live, self.stored = LiveBiases(), StoredBiases(calibration)
        self._is_learning = is_learning

    def vet(self, observed: Observed, reported: Station, clock_agency: str) -> list[Event]:
        """Before the position: a calibration that was made with other clocks must not serve it."""
        return self.stored.vet(observed.time_ns, reported, observed.station.antenna, clock_agency)

    def learn(self, observed: Observed, solution: Solution, antenna_m: Vector) -> list[Event]:
        """From a solution with a fix. `antenna_m` is the known position, or NaN."""
        events = []
        if self._is_learning:
            news = self.live.update(observed, solution, antenna_m)
            events += [] if self.stored.holds_for(solution.mode) else news
        if self.stored.calibration:
            events += self.stored.watch(observed, solution.mode, self.live.table(solution.mode))
        return events
