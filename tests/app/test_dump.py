"""`rtproc dump` and `rtproc probe`, as commands."""

import gzip
import re
import subprocess
import zipfile

import pytest

from tests.support.data import ROOT, real
from tests.support.running import RTPROC, rtproc
from tests.support.servers import read_until, serving

UNDATED = "*/piksi-5Hz.rtcm3"


@pytest.fixture(scope="module")
def text():
    return rtproc("dump", real(UNDATED)).stdout.decode()


def _headings(text):
    return re.findall(r"(?m)^(\S+ \S+):", text)


def test_a_pipe_and_an_archive_give_the_same_text(text, tmp_path):
    packed = gzip.compress(real(UNDATED).read_bytes())
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("base.gz", packed)
        archive.writestr("notes.txt", "No GNSS here.")
    assert _headings(text).count("RTCM 1075") == 38
    assert rtproc("dump", "-", input=packed).stdout.decode() == text
    done = rtproc("dump", "in.zip", cwd=tmp_path)
    assert done.stdout.decode() == f"Source: in.zip/base.gz\n{text}"
    assert "notes.txt: It is not GNSS data" in done.errors


def test_a_caster_gets_its_gga_and_its_messages_have_their_arrival(text):
    def caster(connection):
        read_until(connection, b"\r\n\r\n")
        connection.sendall(b"ICY 200 OK\r\n\r\n")
        if b"GGA" in read_until(connection, b"\n"):
            connection.sendall(real(UNDATED).read_bytes())

    with serving(caster) as port:
        live = rtproc("dump", f"ntrip://127.0.0.1:{port}/A", "--gga=55,8", "--once").stdout.decode()
    assert live != text == re.sub(r"; arrived \S+ GPS", "", live)


def test_a_silent_source_ends_in_time_and_is_an_error():
    with serving(lambda connection: connection.recv(1)) as port:
        done = rtproc("dump", f"tcp://127.0.0.1:{port}", "--seconds=0.5", status=1)
    assert "No GNSS message" in done.errors


def test_a_recording_shows_the_messages_of_its_sources():
    (path,) = ROOT.glob("tests/released/61cd3f7/run/recording_*")
    recorded = _headings(rtproc("dump", path, "--type=1077,Recording").stdout.decode())
    sent = _headings(rtproc("dump", path.parents[1] / "later.rtcm", "--type=1077").stdout.decode())
    assert "Recording checkpoint" in recorded
    assert recorded.count("RTCM 1077") == len(sent) > 0


def test_types_are_chosen_by_name_number_or_pattern():
    done = rtproc("dump", real("f9p-hongkong*/*.ubx"), "--type=nav-*,05-01", "--type=GGA")
    assert set(_headings(done.stdout.decode())) == {"UBX NAV-PVT", "UBX ACK-ACK", "NMEA GGA"}
    assert "there are 1006, " in rtproc("dump", real(UNDATED), "--type=1005").errors


def test_a_filter_hides_no_warning():
    cut = gzip.compress(real(UNDATED).read_bytes())[:-900]
    assert "gzip data is cut short" in rtproc("dump", "-", "--type=1006", input=cut).errors


def test_the_folder_gets_the_text_and_keeps_an_earlier_one(text, tmp_path):
    (tmp_path / "dump.txt").write_text("earlier")
    assert not rtproc("dump", real(UNDATED), "--out", tmp_path).stdout
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["earlier", text]
    done = rtproc("dump", real(UNDATED), "--out", tmp_path / "dump.txt", status=1)
    assert "Cannot write to" in done.errors


def test_it_ends_quietly_when_its_reader_does():
    command = [*RTPROC, "dump", real("*/week-rollover-STR17.rtcm3")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout.readline()
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0)


def test_probe_names_each_type():
    paths = real("f9p-hongkong*/*.ubx"), real("*/log_0000.sbf"), real("*/eph.rtcm")
    report = rtproc("probe", *paths).stdout.decode()
    for line in (
        r"RTCM +1020 \(\d+\) +GLONASS Ephemerides",
        r"UBX +ACK-ACK \(24\) +A command was accepted",
        r"NMEA +GSV \(4036\) +GNSS satellites in view",
        r"SBF +DOP \(12\) +Dilution of precision",
    ):
        assert re.search(line, report), line
