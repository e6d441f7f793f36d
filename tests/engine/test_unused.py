"""Whatever is given and not used is named once, with its real cause."""

import re
from datetime import datetime

import numpy as np
import pyproj
import pytest

from rtproc import ConfigurationError, Settings
from rtproc.engine.diagnosis import explain_no_fix
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from tests.support import rtcm
from tests.support.data import ESBC, field_case, real, real_files, unpacked
from tests.support.restamping import restamped, ubx_frame
from tests.support.running import as_rinex, process, rtproc, simulated


def day():
    case = field_case("rinex-212-types")
    return case / "v211.obs", case / "nav.rnx.gz"


@pytest.mark.parametrize(
    ("patterns", "settings", "words"),
    [
        (["*/igsg2820.11i*"], {}, "ionosphere maps; it covers 2011-10-09.*observations 2020-06-25"),
        (["net9*/*.16n.gz"], {}, "ephemerides; it covers 2016"),
        (
            ["esbc*/*20201770000*ORB.SP3*"],
            {"corrections": "broadcast"},
            "--corrections is broadcast",
        ),
        (["models/igs14_sats_only*"], {}, "antennas; only positions with precise products"),
        (["net9*/*.ssc*"], {}, "the marker ESBC is not among them"),
    ],
)
def test_a_file_that_serves_no_epoch_is_named(patterns, settings, words):
    results = process(*day(), real_files(*patterns)[0], **settings)
    (event,) = results.engine.name_unused()
    assert re.search(words, event.message)
    assert event.place == "source 2"
    assert not results.engine.name_unused()


def test_files_that_serve_are_not_named():
    products = real_files("esbc*/*20201770000*ORB.SP3*", "models/igs14_sats_only*")
    assert not process(*day(), *products).engine.name_unused()


def test_the_command_names_the_file_once():
    path = real_files("*/igsg2820.11i*")[0]
    assert rtproc("run", *day(), path).errors.count(f"{path.name}: Not used") == 1


def test_messages_and_signals_that_are_not_read_are_named_once():
    extra = ubx_frame(b"\x01\x07", bytes(92)) + rtcm.frame(rtcm.bits((12, 1030), (476, 0)))
    bursts = [bytearray(burst.data) for burst in simulated(duration_s=200).bursts]
    for burst in bursts:
        end = 6 + int.from_bytes(burst[4:6], "little")
        burst[6 + 16 + 22] = 9  # The first block's signal.
        burst[: end + 2] = ubx_frame(burst[2:4], burst[6:end])
    results = process(extra.join(bursts))
    signal, messages = (each for each in results.events if each.details.get("cause") == "unused")
    assert (signal.kind, messages.kind) == ("warning", "note")
    assert "UBX signal number 9 of GPS" in signal.message
    assert "RTCM 1030 (GPS Network RTK Residual Message) and UBX NAV-PVT" in messages.message


def test_a_signal_that_rtcm_cannot_carry_is_named_once():
    epochs, encoder = (
        process(real(ESBC[0]), end=datetime(2020, 6, 25, 0, 10)).epochs,
        RtcmEncoder(False),
    )
    (event,) = (event for epoch in epochs for event in encoder.uncarried(epoch))
    assert "GLONASS signal 3Q" in event.message


def why(results):
    epoch = results.epochs[-1]
    assert epoch.fix is None
    return explain_no_fix(epoch.observations, epoch.satellites, False)


def test_each_fault_of_the_input_has_its_own_explanation():
    observations, navigation = day()
    data = observations.read_bytes()
    assert "no code on the signals" in why(
        process(data.replace(b"    C1 ", b"    D1 "), navigation)
    )
    assert "lower --mask" in why(process(data, navigation, mask=60))
    lines = unpacked(navigation).split(b"\n")
    for place in (n + 6 for n, line in enumerate(lines) if re.match(rb"G\d\d ", line)):
        lines[place] = lines[place][:23] + b"63.0".rjust(19) + lines[place][42:]
    assert "unhealthy" in why(process(data, b"\n".join(lines)))
    bursts = simulated(sbas=False, duration_s=20).bursts
    late = process(b"".join(restamped(bursts, dict.fromkeys(range(20), 300))))
    assert "ranges fit no position" in why(late)


def without_channels(hours):
    """RINEX and its truth, with no word of GLONASS's channels."""
    epochs = process(
        simulated(sbas=False, duration_s=3600 * hours, interval_s=30).data, apply=()
    ).epochs
    rows = np.concatenate([epoch.observations for epoch in epochs])
    own = rows[rows["satellite"] // PER_SYSTEM == GLONASS]
    lines = [line for line in as_rinex(epochs).split(b"\n") if b"GLONASS SLOT" not in line]
    return b"\n".join(lines), {
        f"R{number % 64:02}": channel for number, channel in own[["satellite", "channel"]].tolist()
    }


def test_channels_are_measured_where_nothing_states_them():
    data, truth = without_channels(1)
    events = process(data).of_kind("channel")
    measured = {event.details["satellite"]: event.details["channel"] for event in events}
    assert measured.items() <= truth.items()
    assert len(events) == len(measured) >= len(truth) - 1


def test_a_real_days_channels_are_measured_as_its_header_states_them():
    data = unpacked(real(ESBC[0]))
    stated = re.findall(
        r"(R\d\d) ([ -]\d)", "".join(re.findall(r".*GLONASS SLOT", data[:9000].decode()))
    )
    events = process(re.sub(rb".*GLONASS SLOT.*\n", b"", data[:9000]) + data[9000:]).of_kind(
        "channel"
    )
    measured = {event.details["satellite"]: event.details["channel"] for event in events}
    assert measured.items() <= {name: int(channel) for name, channel in stated}.items()
    assert len(measured) >= 22


def test_calibrate_says_what_glonass_lacks(tmp_path):
    data = simulated("rtcm", False, duration_s=3600, interval_s=30).data
    (tmp_path / "in").write_bytes(
        b"".join(each for each in rtcm.frames(data) if rtcm.number(each) != 1020)
    )
    errors = rtproc("calibrate", "in", "--output=cal.json", cwd=tmp_path, status=1).errors
    assert "they have no orbits; add GLONASS ephemerides" in errors


@pytest.mark.parametrize(
    "place", [(55.81, 37.5, 190.0), (-35.3, 149.0, 800.0), (-0.1, 281.5, -20.0)]
)
def test_a_position_may_be_latitude_longitude_and_height(place):
    expected_m = pyproj.Transformer.from_crs(4979, 4978).transform(*place)
    assert Settings(position=place).position == pytest.approx(expected_m, abs=1e-4)


@pytest.mark.parametrize("place", [(0, 0, 0), (3582.1, 532.6, 5232.8), (95, 10, 0), (55, 37, 2e4)])
def test_other_triples_are_refused(place):
    with pytest.raises(ConfigurationError, match="latitude"):
        Settings(position=place)
