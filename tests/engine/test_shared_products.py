"""Engines in one process share their products, and give what each gives alone."""

import gc
import gzip
import itertools
import weakref
from collections import Counter

import pytest

from rtproc import Engine, Event, RtprocError, Settings
from rtproc.engine import intake, shared_products
from rtproc.formats import recording, text
from rtproc.formats.dating import TimeHints
from rtproc.formats.products.packed import pack_series
from rtproc.formats.products.reader import ProductReader
from rtproc.formats.recording import Entry
from rtproc.formats.source import SourceDecoder
from tests.support.data import real, unpacked
from tests.support.running import Results, feed, same_epochs
from tests.support.sharing import share_nothing_yet
from tests.support.ultra_rapid import DAY, ultra_rapid

ORBITS, OTHER_ORBITS = "esbc*/GRG*177*SP3*", "esbc*/COD*SP3*"
ANTENNAS, MAP, BIASES = "models/igs14_sats*", "week-2011*/igsg2820*", "esbc*/P1C1*"


class Station(Results):
    """It goes on through the ESBC day when it is told to."""

    def __init__(self, *products, **settings):
        super().__init__(engine=Engine(Settings(**settings)))
        paths = [real(pattern) for pattern in (DAY.observations, DAY.navigation, *products)]
        self._items = feed(self.engine, paths)
        self.corrections = self.engine._chain.corrections

    def go_on(self, epochs):
        last = len(self.epochs) + epochs
        while len(self.epochs) < last:
            self.add([next(self._items)])
        return self

    def pick_up(self, name, series):
        entry = Entry(1, recording.PRODUCT, 0, pack_series(name, series))
        intake.take(self.engine, self.engine.inlets, entry)
        return self

    def outcome(self):
        """It does not keep the engine alive."""
        counts = [inlet.decoder.tally for inlet in self.engine.inlets[2:]]
        return Results(self.epochs, self.events), counts


@pytest.fixture(autouse=True)
def _without_earlier_engines(monkeypatch):
    share_nothing_yet(monkeypatch)


@pytest.fixture
def parsed(monkeypatch):
    """How often a product of each format has been parsed."""
    counts, finish = Counter(), ProductReader.finish
    monkeypatch.setattr(
        ProductReader, "finish", lambda reader: counts.update([reader.name]) or finish(reader)
    )
    return counts


def given(data, piece_bytes=32_768):
    """An inlet that has had a whole file."""
    inlet = Engine().add_inlet("file")
    for start in range(0, len(data), piece_bytes):
        inlet.put(data[start : start + piece_bytes])
    inlet.end()
    return inlet


def test_stations_with_different_files_give_together_what_each_gives_alone(parsed):
    wishes = [
        ((ORBITS, ANTENNAS, BIASES), {}),
        ((ORBITS, ANTENNAS, BIASES), {"solution": "phase"}),
        ((OTHER_ORBITS, ANTENNAS), {}),
        ((ORBITS,), {"corrections": "broadcast"}),
        ((), {}),
    ]
    alone = []
    for products, settings in wishes:
        alone.append(Station(*products, **settings).go_on(20).outcome())
        gc.collect()
    assert parsed["SP3"] == 4
    stations = [Station(*products, **settings) for products, settings in wishes]
    for _, station in itertools.product(range(20), stations):
        station.go_on(1)
    assert parsed["SP3"] == 4 + 2
    for station, (expected, counts) in zip(stations, alone, strict=True):
        assert same_epochs(station, expected)
        assert (station.events, station.outcome()[1]) == (expected.events, counts)
    assert [each.fixes[-1].mode for each in stations] == ["precise"] * 3 + ["broadcast"] * 2
    assert len({each.fixes[-1].position_m for each in stations[:4]}) == 4


def test_products_are_parsed_and_joined_once_and_are_read_only(parsed):
    stations = [Station(ORBITS, ANTENNAS, MAP, BIASES).go_on(1) for _ in range(2)]
    assert parsed == {"SP3": 1, "ANTEX": 1, "IONEX": 1, "CODE DCB": 1}
    first, second = (
        [
            each.precise._files[0].series.positions_m,
            each.precise._tables.orbits.values,
            each.precise._tables.clocks.values,
            next(iter(each.antennas.antennas[0].patterns.values())).variations_m,
            each.maps[0].delays_m,
            each.bias_files[-1].rows,
        ]
        for each in (station.corrections for station in stations)
    )
    for mine, other in zip(first, second, strict=True):
        assert mine is other
        with pytest.raises(ValueError, match="read-only"):
            mine[0] = mine[1]


def test_what_is_shared_is_freed_with_its_last_station():
    stations = [Station(ORBITS, MAP).go_on(1) for _ in range(2)]
    tables = weakref.ref(stations[0].corrections.precise._tables.orbits.values)
    delays = weakref.ref(stations[0].corrections.maps[0].delays_m)
    del stations[0]
    gc.collect()
    stations.append(Station(ORBITS, MAP).go_on(1))
    assert stations[-1].corrections.maps[0].delays_m is delays()
    assert stations[-1].corrections.precise._tables.orbits.values is tables()
    stations.clear()
    gc.collect()
    assert tables() is None
    assert delays() is None


def test_a_lagging_station_is_not_served_from_the_files_that_another_has_picked_up():
    def lagging():
        station = Station().go_on(5).pick_up("a.sp3", ultra_rapid(-6)).go_on(5)
        return station.pick_up("b.sp3", ultra_rapid(0)).go_on(5)

    expected, _ = lagging().outcome()
    gc.collect()
    leader = Station().pick_up("a.sp3", ultra_rapid(-6)).pick_up("b.sp3", ultra_rapid(0)).go_on(15)
    station = lagging()
    assert same_epochs(station, expected)
    assert [fix.mode for fix in station.fixes] == ["broadcast"] * 5 + ["precise"] * 10
    assert station.fixes[7].position_m != leader.fixes[7].position_m
    mine, other = station.corrections.precise, leader.corrections.precise
    assert mine._tables is other._tables
    assert mine._files[0].series is other._files[0].series


def test_files_that_are_picked_up_for_ever_are_let_go():
    stations, series = [Station().go_on(1) for _ in range(2)], ultra_rapid(0)
    for number, station in itertools.product(range(20), stations):
        station.pick_up(f"{number}.sp3", series).go_on(1)
    assert len(shared_products._PICKED_UP) == 6


def test_a_file_that_differs_in_one_digit_is_decoded_anew(parsed):
    data = unpacked(real(ORBITS))
    place = data.rindex(b"PG01") + 15
    changed = data[:place] + b"%d" % ((data[place] + 1) % 10) + data[place + 1 :]
    inlets = [given(data), given(changed), given(data, piece_bytes=1000)]
    first, second, third = (inlet.lane.queue[-1] for inlet in inlets)
    assert parsed["SP3"] == 2
    assert first is third
    assert (first.positions_m != second.positions_m).sum() == 1


def test_stations_that_read_a_file_in_step_hold_its_bytes_once():
    data, inlets = unpacked(real(ORBITS)), [Engine().add_inlet("file") for _ in range(3)]
    pieces = [data[start : start + 32_768] for start in range(0, len(data), 32_768)]
    for piece, inlet in itertools.product(pieces, inlets):
        inlet.put(piece)
    assert len(shared_products._PIECES) == len(pieces) - 1  # The first told the format.
    assert [inlet.decoder.tally.bytes for inlet in inlets] == [len(data)] * 3
    for inlet in inlets:
        inlet.end()
    assert not shared_products._PIECES


def test_each_station_has_its_own_counts_and_warnings_of_a_damaged_file():
    data = gzip.compress(unpacked(real(ORBITS)))[:-50_000]
    plain = SourceDecoder(TimeHints())
    warnings = [each for each in plain.feed(data) + plain.finish() if isinstance(each, Event)]
    assert len(warnings) == 2
    inlets = [Engine().add_inlet(name) for name in "AB"]
    for inlet in inlets:
        inlet.put(data[:20_000])
        inlet.put(data[20_000:])
        inlet.end()
        assert inlet.decoder.tally == plain.tally
        inlet.decoder.tally.leave_out(0, "its orbits", "only this station has no use for them")
    for inlet in inlets:
        events = [each for each in inlet.lane.queue if isinstance(each, Event)]
        assert [each.placed_message for each in events] == [
            f"{inlet.name}: {each.message}" for each in warnings
        ]


def test_a_product_that_is_too_large_is_refused_before_its_end(monkeypatch):
    for module in (text, shared_products):
        monkeypatch.setattr(module, "MAXIMUM_FILE_BYTES", 100_000)
    data, inlet = unpacked(real(ORBITS)), Engine().add_inlet("file")
    inlet.put(data[:50_000])
    with pytest.raises(RtprocError, match="larger than"):
        inlet.put(data[50_000:])
