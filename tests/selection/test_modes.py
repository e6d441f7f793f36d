"""`auto` takes the mode with the smallest expected error, and does not flit between them."""

import itertools

import numpy as np
import pytest

from rtproc.gnss.products import SatelliteSeries
from tests.support import truth
from tests.support.calibrating import DAYS
from tests.support.data import real, real_files
from tests.support.running import decode, local_errors_m, process
from tests.support.ultra_rapid import product_files

DAY = DAYS["ESBC"]


@pytest.mark.parametrize("name", ["f9p-hongkong", "nhm"])
def test_a_service_that_covers_few_satellites_costs_none_of_the_others(name):
    paths = truth.WITH_OWN_FIX[name].paths
    auto, broadcast = process(*paths), process(*paths, corrections="broadcast")
    assert len(list(itertools.groupby(fix.mode for fix in auto.fixes))) <= 3
    assert len(auto.fixes) == len(broadcast.fixes)
    for ours, plain in zip(auto.fixes, broadcast.fixes, strict=True):
        assert ours.satellites >= plain.satellites - 1


def test_a_forced_service_uses_only_what_it_covers():
    results = process(*truth.WITH_OWN_FIX["nhm"].paths, corrections="sbas")
    assert {fix.mode for fix in results.fixes} == {"sbas"}
    assert max(fix.satellites for fix in results.fixes) <= 5


def with_edited_product(edit, **settings):
    (series,) = decode(real("esbc*/GRG*177*SP3*").read_bytes(), SatelliteSeries)
    edit(series)
    sources = real_files(DAY.observations, DAY.navigation)
    return process(*sources, *product_files(series).values(), end=DAY.at(0.5), **settings)


def wrong_clocks(series):
    series.clocks_m += np.random.default_rng(1).normal(0.0, 300.0, len(series.satellites))


def test_a_product_that_gives_no_fix_gives_way_to_the_broadcast():
    results = with_edited_product(wrong_clocks)
    assert [fix.mode for fix in results.fixes] == ["broadcast"] * len(results.epochs)
    assert np.abs(local_errors_m(results.positions_m, DAY.marker_m)).max() < 3.0
    assert not with_edited_product(wrong_clocks, corrections="precise").fixes


def test_a_sound_product_is_taken_from_the_first_epoch():
    assert {fix.mode for fix in with_edited_product(lambda series: None).fixes} == {"precise"}
