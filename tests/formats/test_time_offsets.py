"""The broadcast offsets from UTC and GPS time, and u-blox's time pulses."""

import csv
import io
import json
import math
import random
import re
import subprocess
from datetime import datetime

import numpy as np
import pytest
from pyrtcm import RTCMReader
from pyubx2 import UBXMessage, UBXReader

from rtproc.corrections.time_offsets import TimeOffsets
from rtproc.formats.broadcast.navigation import NavigationDecoder
from rtproc.formats.dating import Calendar, TimeHints
from rtproc.formats.rinex.time_offsets import body_offsets, header_offsets
from rtproc.formats.ubx.layout import TIM_TP, frame
from rtproc.formats.ubx.time_pulse import read_pulse
from rtproc.gnss.records import TimeOffset, TimePulse
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS, from_datetime
from tests.support.data import SBF, real, real_files, unpacked
from tests.support.running import decode, process, rtproc, simulated
from tests.support.servers import program

NEW_YEAR_NS = from_datetime(datetime(2021, 1, 1))
MERGED, VERSION_4 = "*/BRDC00GOP*", "*/KMS300DNK*MN*"


def stored(*sources):
    store = TimeOffsets()
    for source in sources:
        data = source if isinstance(source, bytes) else source.read_bytes()
        for record in decode(data, TimeOffset):
            store.add(record)
    return store


def heard(data, system, scale):
    offsets = decode(data, TimeOffset)
    return [each for each in offsets if (each.system, each.scale) == (system, scale)]


def test_a_header_gives_each_polynomial_for_as_long_as_it_holds():
    store, noon_ns = stored(real(MERGED)), NEW_YEAR_NS + 12 * HOUR_NS
    expected_ns = {  # From the header, by each system's interface document.
        GPS: -3.7252902985 - 1.065814104e-5 * (475_200 - 604_800 - 61_440),
        GALILEO: 1.8626451492 - 8.881784197e-7 * 43_200,
        GLONASS: -1.8626451492,
        BEIDOU: -4.085620730e-5 * (475_200 - 14),
        QZSS: 5.5879354477,
    }
    assert {each: store.utc_s(each, noon_ns) * 1e9 for each in expected_ns} == pytest.approx(
        expected_ns
    )
    assert store.gps_s(GALILEO, noon_ns) == pytest.approx(
        2.1536834538e-9 - 9.77e-15 * 43_200, 1e-4, 0
    )
    assert (store.gps_s(GPS, 0), store.gps_s(GLONASS, noon_ns)) == (0.0, -2.1420419216e-08)
    assert math.isnan(store.gps_s(BEIDOU, noon_ns))
    assert math.isnan(store.utc_s(GLONASS, noon_ns + 3 * DAY_NS))


def test_the_versions_and_the_writers_of_one_day_agree():
    merged, noon_ns = stored(real(MERGED)), NEW_YEAR_NS + 12 * HOUR_NS
    assert stored(real("*/dlf10010.21g*")).utc_s(GLONASS, noon_ns) * 1e9 == pytest.approx(
        merged.utc_s(GLONASS, noon_ns) * 1e9
    )
    (raw,) = heard(unpacked(real("m8-galway-2018/rover-*")), GPS, "UTC")[:1]
    (header,) = heard(unpacked(real("*/glw1277m.18n*")), GPS, "UTC")
    assert raw.reference_ns == header.reference_ns
    assert (raw.offset_s, raw.rate) == pytest.approx((header.offset_s, header.rate), 1e-9, 0)
    (old_name,) = heard(unpacked(real("*/tlsg0050.16p*")), GALILEO, "GPS")
    assert old_name.offset_s == -2.1536834538e-09
    (ggto,) = heard(unpacked(real(VERSION_4)), GALILEO, "GPS")
    assert (ggto.offset_s, ggto.rate) == (3.201421350241e-09, -4.440892098501e-15)
    assert ggto.time_ns - ggto.reference_ns == (295_240 - 259_200) * SECOND_NS


def test_each_day_has_its_own_files_values_in_any_order():
    files = real_files("orbits-2016-wk1882/brdc03[345]0.16g*")
    for store in (stored(*files), stored(*reversed(files))):
        times_ns = [from_datetime(datetime(2016, 2, day, 23, 59)) for day in (2, 3, 4)]
        values_ns = [round(store.utc_s(GLONASS, each) * 1e9, 1) for each in times_ns]
        assert values_ns == [-16.3, -21.9, -26.5]


def test_a_writers_zeros_and_a_receivers_old_memories_are_no_offsets():
    assert not decode(unpacked(real("equator-2024-010/brdc0100.24g*")), TimeOffset)
    javad = real("*/javad_20110115.jps")
    (old,) = heard(javad.read_bytes(), QZSS, "UTC")
    assert math.isnan(stored(javad).utc_s(QZSS, old.time_ns))
    assert stored(javad).utc_s(GPS, old.time_ns) * 1e9 == pytest.approx(-0.12, abs=0.01)


def test_an_earlier_upload_and_one_glonass_satellite_do_not_displace_the_rest():
    store = TimeOffsets()
    for second, (days, offset_s) in enumerate([(3, 1e-9), (2, 5e-9)]):
        now_ns = NEW_YEAR_NS + second * SECOND_NS
        store.add(TimeOffset(now_ns, GPS, "UTC", NEW_YEAR_NS + days * DAY_NS, offset_s, 0.0))
    for offset_s in (2e-9, 2e-9, 2e-8):
        store.add(TimeOffset(now_ns, GLONASS, "UTC", now_ns, offset_s, 0.0))
    assert (store.utc_s(GPS, now_ns), store.utc_s(GLONASS, now_ns)) == (1e-9, 2e-9)


def test_glonass_offsets_equal_pyrtcm_and_have_the_sign_that_the_ranges_show(tmp_path):
    """In 2009 GLONASS time was 0.4 microseconds from GPS time, far more than a receiver's bias."""
    path = real("*/testglo.rtcm3")
    messages = [each for _, each in RTCMReader(io.BytesIO(path.read_bytes())) if each]
    theirs = {each.DF135 for each in messages if each.identity == "1020" and each.DF131}
    ours = heard(path.read_bytes(), GLONASS, "GPS")
    assert {round(-each.offset_s * 2**30) for each in ours} == theirs
    date = ("-tr", "2009/12/18", "23:07:00")
    subprocess.run([program("convbin"), "-r", "rtcm3", *date, "-d", tmp_path, path], check=True)
    solve = [program("rnx2rtkp"), "-p", "0", "-y", "1", "-o", "a", "testglo.obs", "testglo.nav"]
    subprocess.run(solve, cwd=tmp_path, check=True)
    clocks = re.search(r"\$CLK.*", (tmp_path / "a.stat").read_text())[0].split(",")
    assert -float(clocks[6]) == pytest.approx(ours[0].offset_s * 1e9, abs=100)


def test_raw_pages_equal_convbins_header(tmp_path):
    path = real("f9p-hongkong-2024/*.ubx")
    options = ("-r", "ubx", "-v", "3.04", "-ot", "-n", tmp_path / "nav")
    subprocess.run([program("convbin"), *options, path], check=True)
    theirs, ours = stored(tmp_path / "nav"), stored(path)
    time_ns = from_datetime(datetime(2024, 9, 25, 7, 28))
    for system in (GLONASS, QZSS):
        assert ours.utc_s(system, time_ns) == pytest.approx(theirs.utc_s(system, time_ns), 1e-6, 0)


def test_both_of_galileos_messages_and_septentrios_decoding_give_the_same_values():
    """This capture has I/NAV and F/NAV, whose layouts differ."""
    data = real("waas-walk-2025/*.ubx").read_bytes()
    for scale, offset_ns in (("UTC", 0.931), ("GPS", 0.611)):
        offsets = heard(data, GALILEO, scale)
        ((_, value_s, _),) = {(each.reference_ns, each.offset_s, each.rate) for each in offsets}
        assert (len(offsets) > 40, round(value_s * 1e9, 3)) == (True, offset_ns)
    offsets = heard(real(SBF).read_bytes(), GALILEO, "UTC")  # Two blocks and ten raw pages.
    assert (len(offsets), len({(each.reference_ns, each.offset_s) for each in offsets})) == (12, 2)


@pytest.mark.parametrize(("number", "page", "count"), [(20, 10, 1), (3, 102, 1), (20, 102, 0)])
def test_beidous_utc_page_is_read_at_the_places_that_rtklib_has(number, page, count):
    offset, rate, bits = -5 % 2**32, -34 % 2**24, 0
    for start, width, value in (
        *((0, 11, 0x712), (15, 3, 5), (43, 7, page)),
        *((90, 22, offset >> 10), (120, 10, offset % 1024)),
        *((130, 12, rate >> 12), (150, 12, rate % 4096)),
    ):
        bits |= value << 300 - start - width
    calendar = Calendar(TimeHints())
    calendar.observe(NEW_YEAR_NS)
    words = [bits >> shift & 2**30 - 1 for shift in range(270, -1, -30)]
    week_ns = 2138 * WEEK_NS + 14 * SECOND_NS
    expected = TimeOffset(NEW_YEAR_NS, BEIDOU, "UTC", week_ns, -5 * 2**-30, -34 * 2**-50)
    assert NavigationDecoder(calendar).beidou(number, words) == [expected] * count


def test_septentrios_and_novatels_own_decoding_is_read():
    values_ns = {
        (each.system, each.scale): round(each.offset_s * 1e9, 2)
        for each in reversed(decode(real(SBF).read_bytes(), TimeOffset))
    }
    assert values_ns == {
        **dict.fromkeys([(GPS, "UTC"), (GALILEO, "UTC"), (BEIDOU, "UTC")], 0.93),
        (GALILEO, "GPS"): -0.58,
        (GLONASS, "UTC"): 0.0,
        (GLONASS, "GPS"): -11.18,
    }
    logs = decode(unpacked(real("*/advanceddecoder_alllogs*")), TimeOffset)
    assert [round(each.offset_s * 1e9, 1) for each in logs] == [-1.9, 0.9, -4.7, 4.7, 1.9, 26.1]


def test_damaged_lines_give_no_exception_and_no_wild_offset():
    chance, store = random.Random(1), TimeOffsets()
    lines = [line for line in unpacked(real(MERGED)).split(b"\n") if b"TIME SYSTEM" in line]
    records = re.findall(rb"> STO.*\n.*\n.*\n", unpacked(real(VERSION_4)))
    first = f"{'3.04':>9}{'N':>12}{'':39}RINEX VERSION / TYPE"
    for _ in range(2000):
        text = bytearray(chance.choice(lines + records))
        for _ in range(chance.randint(1, 4)):
            text[chance.randrange(len(text))] = chance.choice(b"0123456789 -+.ENAI\xff")
        offsets = header_offsets([first, text.decode("latin-1")], NEW_YEAR_NS)
        for offset in offsets + body_offsets(bytes(text), NEW_YEAR_NS):
            store.add(offset)
            assert not abs(store.utc_s(offset.system, offset.time_ns)) > 2e-6


def test_real_pulses_equal_pyubx2():
    data = unpacked(real("*/u-blox-m8t-time.log*"))
    messages = [each for _, each in UBXReader(io.BytesIO(data), quitonerror=0) if each]
    expected = [
        (each.week * WEEK_NS + (each.towMS + 18_000) * 10**6, each.qErr, "UTC")
        for each in messages
        if each.identity == "TIM-TP"
    ]
    pulses = decode(data, TimePulse)
    found = [(p.pulse_ns, round(p.quantization_error_s * 1e12), p.time_base) for p in pulses]
    assert len(found) == 152
    assert found == expected


@pytest.mark.parametrize(
    ("fields", "time_base"),
    [
        ({"week": 2138, "towMS": 432_000_000}, "GPS"),
        ({"week": 1114, "towMS": 432_000_000, "timeRefGnss": 3}, "Galileo"),
        ({"week": 782, "towMS": 431_986_000, "timeRefGnss": 2}, "BeiDou"),
        ({"week": 2138, "towMS": 431_982_000, "timeBase": 1, "utcStandard": 3}, "UTC(USNO)"),
    ],
)
def test_a_pulse_is_dated_in_gps_time_on_any_time_base(fields, time_base):
    message = UBXMessage("TIM", "TIM-TP", 0, qErr=5, qErrInvalid=1, TpNotLocked=1, **fields)
    pulse = read_pulse(message.payload, Calendar(TimeHints()))
    assert (pulse.pulse_ns, pulse.time_base, pulse.is_locked) == (NEW_YEAR_NS, time_base, False)
    assert math.isnan(pulse.quantization_error_s)


def test_any_pulse_message_is_read_or_counted():
    chance = random.Random(2)
    frames = [frame(TIM_TP, chance.randbytes(chance.choice([16, 16, 3]))) for _ in range(2000)]
    pulses = decode(b"".join(frames), TimePulse)
    assert 0 < len(pulses) < 200
    assert all(1024 * WEEK_NS <= each.pulse_ns < 6000 * WEEK_NS for each in pulses)


def test_each_pulse_is_published_once_with_the_epoch_of_its_second(tmp_path):
    data = simulated(duration_s=20, time_pulse=True).data
    (tmp_path / "data.ubx").write_bytes(data)
    done = rtproc("run", tmp_path / "data.ubx", "--out", tmp_path / "out", "--publish", "json=-")
    lines = [line for line in map(json.loads, done.stdout.splitlines()) if "pulses" in line]
    assert [line["time_gps"] for line in lines] == [line["pulses"][0]["time_gps"] for line in lines]
    (path,) = (tmp_path / "out").glob("pulses_*.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    sent_ps = [m.qErr for _, m in UBXReader(io.BytesIO(data)) if m.identity == "TIM-TP"][:-1]
    assert [round(float(row["quantization_error_s"]) * 1e12) for row in rows] == sent_ps
    assert np.allclose(
        [line["pulses"][0]["quantization_error_s"] * 1e12 for line in lines], sent_ps
    )
    fast = process(simulated(duration_s=5, interval_s=0.2, time_pulse=True).data)
    assert sum(len(epoch.pulses) for epoch in fast.epochs) == 5
    assert fast.engine.status.pulse.time_base == "GPS"
