"""Runs the engine with its alarms, for the tests and the benchmark of jamming and spoofing."""

from dataclasses import dataclass, field

from rtproc import Engine, Epoch, Settings
from rtproc.engine.totals import Totals
from rtproc.monitor.limits import AlarmLimits
from rtproc.monitor.watch import Watch
from tests.support.running import feed, feed_records, simulated


@dataclass
class Watched:
    watch: Watch
    times_ns: list = field(default_factory=list)
    clock_states: set = field(default_factory=set)
    alarms: list = field(default_factory=list)
    kinds: set = field(default_factory=set)
    """Of all the evidence that there has been."""

    def changes(self, name):
        """The seconds from the first epoch at which an alarm opened and closed, in turn."""
        own = [each for each in self.alarms if each.details["alarm"] == name]
        return [round((each.time_ns - self.times_ns[0]) * 1e-9) for each in own]

    def opening(self, name):
        return next(each for each in self.alarms if each.details["alarm"] == name)

    @property
    def interference(self):
        return [each for each in self.alarms if each.details["alarm"] in ("jamming", "spoofing")]


def watched(*sources, limits=None, **settings):
    engine = Engine(Settings(**settings))
    return _watch(engine, feed(engine, sources), limits)


def watched_records(records):
    engine = Engine()
    return _watch(engine, feed_records(engine, records), None)


def _watch(engine, results, limits):
    found = Watched(Watch(engine, Totals(engine), limits or AlarmLimits(), False))
    for result in results:
        if isinstance(result, Epoch):
            found.times_ns.append(result.time_ns)
            found.clock_states.add(result.clock.state)
            found.alarms += found.watch.add_epoch(result)
            found.kinds.update(each.kind for each in engine.status.interference)
        else:
            found.watch.add_event(result)
    return found


def watched_scenario(has_marker=True, **choices):
    stream = simulated(**choices)
    return watched(stream.data, position=tuple(stream.positions_m[0]) if has_marker else None)
