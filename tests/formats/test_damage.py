"""A few seeded cases of the fuzzer for every parser, files as people save them, and bombs."""

import gzip
import math
import random
import tracemalloc

import pytest

from benchmarks import fuzz
from rtproc import RtprocError
from rtproc.gnss.records import Ephemerides, Observations, SbasMessage
from tests.support.data import ESBC, STATIONS, real, unpacked
from tests.support.running import decode, process


@pytest.mark.parametrize("name", fuzz.PARSERS)
def test_damaged_data_gives_epochs_or_a_sentence(name):
    parser, chance = fuzz.PARSERS[name], random.Random(1)
    samples, companions = parser.samples(), parser.companions()
    cases = [parser.mutate(chance.choice(samples), chance) for _ in range(12)]
    counts = [fuzz.run_case(name, data, companions, 4096) for data in cases]
    assert max(counts) >= 0, "every case was refused, so none reached the parser's depths"


def test_an_absurd_sp3_coordinate_costs_only_its_satellite():
    orbits, observations = unpacked(real("esbc*/GRG*177*SP3.gz")), unpacked(real(ESBC[0]))[:15_000]
    place = orbits.index(b"\nPE01") + 5
    (fix,) = process(orbits[:place] + b"1e99".rjust(14) + orbits[place + 14 :], observations).fixes
    assert fix.mode == "precise"
    assert math.dist(fix[:3], STATIONS["ESBC"][1]) < 10.0


_HEADER_END = b" " * 60 + b"END OF HEADER"
_CYRILLIC_COMMENT = "Пулково".encode("cp1251").ljust(60) + b"COMMENT\n"
_SAVED = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "byte-order mark": lambda data: data.decode().encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "trimmed": lambda data: b"\n".join(line.rstrip() for line in data.split(b"\n")),
    "lower case labels": lambda data: b"\n".join(
        line[:60] + line[60:].lower() for line in data.split(b"\n")
    ),
    "another code page": lambda data: data.replace(_HEADER_END, _CYRILLIC_COMMENT + _HEADER_END),
    "gzip": gzip.compress,
}
_TEXTS = ["nl5*/rovn*o.gz", "nl5*/wsra*", "nl5*/dlf1*g.gz", "rinex-samples/BRDC*", "*/046r_sbas*"]


def contents(data):
    records = decode(data, (Observations, Ephemerides, SbasMessage))
    return [
        (one.time_ns, one.data if isinstance(one, SbasMessage) else one.rows.tobytes())
        for one in records
    ]


@pytest.mark.parametrize("pattern", _TEXTS)
@pytest.mark.parametrize("way", _SAVED)
def test_text_as_people_save_it_gives_the_same_records(pattern, way):
    data = unpacked(real(pattern))[:20_000].rpartition(b"\n")[0] + b"\n"
    assert contents(_SAVED[way](data)) == contents(data) != []


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize(
    "pattern", ["*/leica.rtcm", "nl5*/rovn*o.gz", "*/046r_sbas*", "net9*/cod*.erp.gz"]
)
def test_a_gzip_bomb_is_refused_in_bounded_memory(pattern, layers):
    bomb = gzip.compress(unpacked(real(pattern))[:4000]) + gzip.compress(bytes(2**22)) * 2500
    bomb = gzip.compress(bomb) if layers == 2 else bomb
    tracemalloc.start()
    try:
        with pytest.raises(RtprocError, match="times its size"):
            process(bomb)
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()
