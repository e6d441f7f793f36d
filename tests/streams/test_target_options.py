"""What each target chooses, and what the caster and the log say of the stream."""

import http.client
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.engine.settings import Settings
from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.formats.source_table import stream_line
from rtproc.gnss.errors import ConfigurationError
from rtproc.streams.addresses import Caster, File, Mqtt, Ntrip, Serial, Tcp, parse_wish
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets.caster import CasterOptions
from rtproc.streams.publishers import OutletOptions, Publishers
from tests.support import rtcm
from tests.support.data import OEM729, real, unpacked
from tests.support.rtk import streams
from tests.support.running import process, read_events, read_positions, rtproc, simulated
from tests.support.servers import Receiver, free_port, running, wait_for

F9P = "*/20230919-114418.ubx"


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("base.rtcm?msm=4", File("base.rtcm")),
        ("-?msm=4", File("-")),
        ("what?.rtcm?msm=4", File("what?.rtcm")),
        ("/dev/ttyUSB0?msm=4", Serial("/dev/ttyUSB0")),
        ("serial:///dev/ttyUSB0?msm=4", Serial("/dev/ttyUSB0")),
        ("serial:///dev/ttyUSB0?msm=4&baud=9600", Serial("/dev/ttyUSB0", 9600)),
        ("tcp://radio:4001?msm=4", Tcp("radio", 4001)),
        ("listen://:4001/?msm=4", Tcp("127.0.0.1", 4001, listen=True)),
        ("caster://:2101/A?msm=4", Caster("127.0.0.1", 2101, "A", False)),
        ("ntrip://me:a?b=@c@host/A?msm=4", Ntrip("host", 2101, "A", False, "me", "a?b=@c")),
        ("mqtt://host/a/b?msm=4", Mqtt("host", 1883, "a/b", False)),
    ],
)
def test_every_kind_of_target_takes_options(text, target):
    assert parse_wish(f"rtcm={text}") == ("rtcm", target, RtcmChoices(msm=4))


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("what?.rtcm", File("what?.rtcm")),
        ("a?b=c", File("a?b=c")),
        ("serial:///dev/ttyUSB0?baud=9600", Serial("/dev/ttyUSB0", 9600)),
        ("ntrip://me:a?msm=4@host/A", Ntrip("host", 2101, "A", False, "me", "a?msm=4")),
        ("mqtt://host/a?b", Mqtt("host", 1883, "a?b", False)),
    ],
)
def test_other_question_marks_keep_their_meaning(text, target):
    assert parse_wish(f"rtcm={text}") == ("rtcm", target, RtcmChoices())


@pytest.mark.parametrize(
    ("wishes", "complaint"),
    [
        ("rtcm=a?msm=5", "msm is 4 or 7"),
        ("rtcm=a?msm=4&rate=5", "options of a target are"),
        ("rtcm=a?msm=4&msm=7", "each once"),
        ("rtcm=caster://:2101/A?mms=4", "options of a target are"),
        ("rtcm=a?interval=0", "interval is in seconds"),
        ("rtcm=a?interval=nan", "interval is in seconds"),
        ("rtcm=a?station=4096", "0 to 4095"),
        ("rtcm=a?systems=", "list of G, R"),
        ("rtcm=a?apply=none,repair", "apply is none, or"),
        ("nmea=a?interval=5", "Only an rtcm target"),
        ("gpx=listen://:4001", "only to a file"),
        ("kml=-", "only to a file"),
        ("rtcm=a?msm=4 rtcm=a", "a target of its own"),
        ("gpx=a nmea=a", "a target of its own"),
    ],
)
def test_wrong_options_are_refused(wishes, complaint):
    options = OutletOptions(False, NtripOptions(), CasterOptions())
    with pytest.raises(ConfigurationError, match=complaint):
        Publishers(wishes.split(), Settings(), [], options, print)


@given(
    st.sampled_from(["a", "caster://:2101/A", "serial://a", "mqtt://a/b"]),
    st.lists(
        st.sampled_from([*"?&=,.@G47²", "msm=", "interval=", "station=", "systems=", "baud="])
    ),
)
def test_any_options_are_read_or_refused_in_words(target, pieces):
    try:
        choices = parse_wish(f"rtcm={target}?{''.join(pieces)}").choices
    except ConfigurationError as error:
        assert str(error).endswith((".", "./"))
    else:
        assert choices.msm in (4, 7)
        assert 0 <= (choices.station_id or 0) < 4096


def test_the_targets_of_one_run_differ_as_they_ask(tmp_path):
    options = ["apply=none&msm=4&interval=5&systems=G,R&station=17", "apply=repair"]
    targets = [f"{tmp_path}/a?{options[0]}", f"-?{options[1]}", tmp_path / "b"]
    done = rtproc("run", real(F9P), *(f"--publish=rtcm={each}" for each in targets))
    found = [(tmp_path / "a").read_bytes(), done.stdout, (tmp_path / "b").read_bytes()]
    assert found == streams([real(F9P)], *options, "")
    assert done.errors.count("without the station's position") == 1


def test_a_short_run_without_a_position_warns_at_its_end(tmp_path):
    (source := tmp_path / "in").write_bytes(simulated(sbas=False, duration_s=3).data)
    rtproc("run", source, f"--publish=rtcm={tmp_path}/a", "--out", tmp_path / "out")
    assert [each.get("cause") for each in read_events(tmp_path / "out")].count("no_base_position")


def test_a_position_from_the_source_needs_no_warning(tmp_path):
    rtproc("run", real(OEM729), f"--publish=rtcm={tmp_path}/a", f"--publish=json={tmp_path}/b")
    lines = map(json.loads, (tmp_path / "b").read_text().splitlines())
    assert "no_base_position" not in [each.get("cause") for each in lines]


@pytest.mark.parametrize(
    ("pattern", "options", "expected"),
    [
        (
            "*/rover-20181004-1237.ubx.gz",
            "",
            "1013(10),1019(30),1020(30),1033(10),1077(1),1087(1),1230(10);1;GPS+GLO",
        ),
        (
            OEM729,
            "msm=4&interval=4&systems=G,J",
            "1006(12),1008(12),1013(12),1019(32),1033(12),1044(32),1074(4),1114(4);2;GPS+QZS",
        ),
        ("*/gnss_1730.ubx", "systems=S", "1013(10),1033(10),1107(0.25);1;SBAS"),
    ],
)
def test_the_source_table_lists_what_is_sent(pattern, options, expected):
    encoder = RtcmEncoder(False, parse_wish(f"rtcm=caster://:2101/A?{options}").choices)
    sent = b"".join(map(encoder.encode, process(unpacked(real(pattern))[:300_000]).epochs))
    assert (
        f";RTCM 3.3;{expected};"
        in stream_line("A", "rtcm", encoder.contents(), (0, 0), False).decode()
    )
    assert set(map(rtcm.number, rtcm.frames(sent))) == set(map(int, re.findall(r"\d{4}", expected)))


def test_each_mountpoint_has_its_own_line(tmp_path):
    port, stream = free_port(), simulated(sbas=False, duration_s=4)
    targets = [f"--publish=rtcm=caster://:{port}/{each}" for each in ("A", "B?msm=4&systems=G")]
    with Receiver() as receiver, running(receiver.address, f"--out={tmp_path}", *targets):
        receiver.accept().send(stream.bursts)
        wait_for(lambda: len(read_positions(tmp_path)) == 3)
        client = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        client.request("GET", "/")
        first, second, _ = (
            line.split(";") for line in client.getresponse().read().decode().split("\r\n", 2)
        )
    assert "1077(1),1087(1)" in first[4]
    assert first[5:7] == ["2", "GPS+GLO"]
    assert second[4:7] == ["1013(10),1019(30),1033(10),1074(1)", "2", "GPS"]
    assert float(first[9]) == pytest.approx(
        float(read_positions(tmp_path)[-1]["latitude_deg"]), abs=0.01
    )
