"""Two chains that share their corrections."""

import functools

import pytest

from rtproc import Settings
from rtproc.corrections.store import Corrections
from rtproc.engine.assembly import Assembler
from rtproc.engine.chain import Chain
from rtproc.gnss import records as kinds
from rtproc.gnss.products import Product
from tests.support.calibrating import DAYS
from tests.support.restarts import between
from tests.support.running import Results, decode, same_epochs, same_tables, simulated

SHARED = Product | kinds.Ephemerides | kinds.SbasMessage | kinds.Klobuchar


def simulated_pair(protocol, **choices):
    """The second receiver stands 600 km away, and is given no corrections of its own."""
    first, second = (
        decode(simulated(protocol, duration_s=600, interval_s=10, **choices, **own).data)
        for own in ({}, {"place": (51.0, 33.0, 120.0), "hardware_seed": 5})
    )
    return [each for each in first if isinstance(each, SHARED)], [
        [each for each in records if not isinstance(each, SHARED)] for records in (first, second)
    ]


def real_pair():
    shared = [each for path in DAYS["BRUX"].paths[1:] for each in decode(path.read_bytes())]
    return shared, [
        between(decode(DAYS[name].paths[0].read_bytes()), 0, 60) for name in ("BRUX", "REUN")
    ]


PAIRS = {
    "sbas": functools.partial(simulated_pair, "ubx"),
    "ssr": functools.partial(simulated_pair, "rtcm", sbas=False, ssr=True),
    "precise": real_pair,
}


def run(shared, receivers, settings):
    """Corrections go to the first chain only."""
    corrections, queue = Corrections(), [(each.time_ns, False, 0, each) for each in shared]
    chains = [Chain(settings, corrections=corrections) for _ in receivers]
    for number, records in enumerate(receivers):
        assembler = Assembler()
        for item in assembler.add(records) + assembler.close():
            is_epoch = isinstance(item, list)
            queue.append(((item[0] if is_epoch else item).time_ns, is_epoch, number, item))
    results = [Results() for _ in chains]
    for _, is_epoch, number, item in sorted(queue, key=lambda entry: entry[:3]):
        results[number].add(chains[number].process(item) if is_epoch else chains[number].take(item))
    return results


@pytest.mark.parametrize("mode", PAIRS)
def test_each_gives_what_it_gives_alone(mode):
    shared, receivers = PAIRS[mode]()
    settings = Settings(solution="code" if mode == "sbas" else "phase")
    together = run(shared, receivers, settings)
    for ours, records in zip(together, receivers, strict=True):
        (alone,) = run(shared, [records], settings)
        assert ours.fixes[-1].mode == mode
        assert same_epochs(ours, alone)
        for one, other in zip(ours.epochs, alone.epochs, strict=True):
            assert same_tables(one.satellites, other.satellites)
            assert same_tables(one.ephemerides, other.ephemerides)
    assert not same_epochs(*together)
