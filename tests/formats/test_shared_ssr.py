"""The decoders of one process unpack an SSR message once."""

from datetime import date

from rtproc.formats.rtcm import ssr
from rtproc.gnss.products import CodeBiases, SsrCorrections
from rtproc.gnss.time import WEEK_NS, from_date
from tests.support.data import real
from tests.support.running import decode, same_tables

DAY_NS = from_date(date(2026, 2, 6))


def corrections(stated_ns=DAY_NS):
    data = real("rtcm-sc134/*CORR.bin").read_bytes()[:20_000]
    return decode(data, SsrCorrections | CodeBiases, stated_ns=stated_ns)


def test_a_second_station_unpacks_nothing_and_gets_rows_of_its_own():
    ssr._decoded.cache_clear()
    first = corrections()
    unpacked = ssr._decoded.cache_info().misses
    assert unpacked > 100
    expected = [record.rows.copy() for record in first]
    for record in first:
        record.rows["satellite"] = 0
    second = corrections()
    assert ssr._decoded.cache_info().misses == unpacked
    assert all(same_tables(each.rows, rows) for each, rows in zip(second, expected, strict=True))


def test_a_station_with_another_date_gets_the_corrections_dated_its_own_way():
    def clock_times_ns(records):
        return [each.rows["clock_ns"].max() for each in records if isinstance(each, SsrCorrections)]

    first, second = clock_times_ns(corrections()), clock_times_ns(corrections(DAY_NS + WEEK_NS))
    assert {later - own for own, later in zip(first, second, strict=True) if own} == {WEEK_NS}
