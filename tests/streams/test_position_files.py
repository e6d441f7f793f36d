"""GPX, KML and RTKLIB's .pos, as other programs read them."""

import errno
import functools
import os
from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pyrtklib5
import pytest

from rtproc.formats.pos_writer import PosEncoder
from rtproc.formats.track_writer import GPX, KML, GpxEncoder, encode_kml
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.status import USED
from rtproc.gnss.time import from_datetime
from rtproc.streams.outlets.track_file import TrackFile
from tests.support import rtklib
from tests.support.data import OEM729, real
from tests.support.running import RTPROC, process, rtproc, simulated
from tests.support.servers import Receiver, child, wait_for

WALK = "*/nhm.ubx"
IN_GPX, IN_KML = "{http://www.topografix.com/GPX/1/1}", "{http://www.opengis.net/kml/2.2}"


@functools.cache
def epochs():
    return [each for each in process(real(WALK)).epochs if each.fix]


def gpx_points(path):
    return list(ElementTree.parse(path).iter(f"{IN_GPX}trkpt"))


def kml_points(path):
    return list(ElementTree.parse(path).iter(f"{IN_KML}Placemark"))


def test_tracks_agree_with_what_pos2kml_makes_of_our_pos(tmp_path):
    """It has a geoid and a table of leap seconds of its own."""
    rtproc("run", real(WALK), *(f"--publish={n}={tmp_path}/a.{n}" for n in ("gpx", "kml", "pos")))
    peer = tmp_path / "peer.gpx"
    rtklib.run("pos2kml", "-gpx", "-ag", "-tu", "-o", peer, tmp_path / "a.pos")
    theirs = list(ElementTree.parse(peer).iter(f"{IN_GPX}trkpt"))
    ours, marks = gpx_points(tmp_path / "a.gpx"), kml_points(tmp_path / "a.kml")
    assert len(ours) == len(epochs()) > 50
    for point, mark, peers, epoch in zip(ours, marks, theirs, epochs(), strict=True):
        values = {child.tag.removeprefix(IN_GPX): child.text for child in point}
        assert list(values) == ["ele", "time", "geoidheight", "fix", "sat", "hdop", "vdop", "pdop"]
        assert point.attrib == peers.attrib
        assert float(values["ele"]) == pytest.approx(float(peers.findtext(f"{IN_GPX}ele")), abs=1)
        height_m = float(values["ele"]) + float(values["geoidheight"])
        assert height_m == pytest.approx(epoch.fix.height_m, abs=0.002)
        utc = datetime.fromisoformat(epoch.time_gps) + timedelta(seconds=0.005 - 18)
        assert abs(datetime.fromisoformat(values["time"].removesuffix("Z")) - utc) <= timedelta(
            milliseconds=1
        )
        assert mark.findtext(f".//{IN_KML}when") == values["time"]
        place = ",".join([point.get("lon"), point.get("lat"), values["ele"]])
        assert mark.findtext(f".//{IN_KML}coordinates") == place


def read_by_rtklib(path):
    solutions, never = pyrtklib5.solbuf_t(), pyrtklib5.gtime_t()
    assert pyrtklib5.readsolt([str(path)], 1, never, never, 0.0, 0, solutions)
    return solutions


def test_rtklib_reads_positions_times_and_qualities(tmp_path):
    kinds = [("broadcast", "code"), ("sbas", "code"), ("ssr", "code"), ("precise", "phase")]
    kinds += [("broadcast", "carried")]
    changed = [
        replace(epoch, fix=epoch.fix._replace(mode=mode, solution=solution))
        for epoch, (mode, solution) in zip(epochs(), kinds, strict=False)
    ]
    (path := tmp_path / "a.pos").write_bytes(b"".join(map(PosEncoder().encode, changed)))
    solutions = read_by_rtklib(path)
    found = [solutions.data[place] for place in range(solutions.n)]
    peer = pyrtklib5
    qualities = [peer.SOLQ_SINGLE, peer.SOLQ_SBAS, peer.SOLQ_SINGLE, peer.SOLQ_PPP, peer.SOLQ_DR]
    assert [each.stat for each in found] == qualities
    for each, epoch in zip(found, changed, strict=True):
        assert [each.rr[axis] for axis in range(3)] == pytest.approx(epoch.fix[:3], rel=0, abs=1e-3)
        assert each.ns == epoch.fix.satellites
        late_s = peer.timediff(each.time, rtklib.peer_time(epoch.time_ns))
        assert late_s == pytest.approx(0.005, abs=0.0011)


@pytest.mark.parametrize("smoothing", [False, True])
def test_the_covariances_follow_from_the_geometry(smoothing, tmp_path):
    """Ionosphere-free ranges are independent, so plain least squares gives their correlations."""
    results = process(real(OEM729), systems=("G",), frequencies="dual", smoothing=smoothing)
    epoch = [each for each in results.epochs if each.fix][-1]
    (path := tmp_path / "a.pos").write_bytes(PosEncoder().encode(epoch))
    sky = epoch.satellites[epoch.satellites["status"] == USED]
    up, azimuth = np.sin(sky["elevation_rad"]), sky["azimuth_rad"]
    level = np.cos(sky["elevation_rad"])
    design = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), up, up**0])
    covariance = np.linalg.inv(design.T / sky["variance_m2"] @ design)
    sigmas = np.sqrt(np.diag(covariance))
    expected = (covariance / np.outer(sigmas, sigmas))[[1, 0, 2], [0, 2, 1]]
    assert np.abs(expected[1:]).min() > 0.1
    assert correlations(path) == pytest.approx(expected, abs=0.05)


def correlations(path):
    north, east, up, *roots = np.loadtxt(path, comments="%", usecols=range(7, 13))
    return np.array(roots) * np.abs(roots) / [north * east, east * up, up * north]


def test_a_late_reader_of_pos_gets_the_header():
    encoder = PosEncoder()
    assert encoder.greeting() == b""
    first, second = map(encoder.encode, epochs()[:2])
    assert b"latitude(deg)" in encoder.greeting()
    assert (first.startswith(encoder.greeting()), second.count(b"\n")) == (True, 1)


def test_a_gap_starts_a_segment_and_a_leap_second_has_no_point():
    points = list(map(GpxEncoder().encode, epochs()[:3] + epochs()[30:33]))
    assert [each.startswith(GPX.new_part) for each in points] == [0, 0, 0, 1, 0, 0]
    epoch, times = epochs()[0], []
    for second in (16, 17, 18):
        time_ns = from_datetime(datetime(2017, 1, 1, 0, 0, second))
        fix = epoch.fix._replace(time_ns=time_ns, clock_m=0.0)
        point = encode_kml(replace(epoch, fix=fix, leap=LeapCount.tabulated(time_ns)))
        times += [ElementTree.fromstring(point).findtext(".//when")] if point else []
    assert times == ["2016-12-31T23:59:59.000Z", "2017-01-01T00:00:00.000Z"]


def write_track(path, layout, count):
    track = TrackFile(path, layout)
    for point in map(GpxEncoder().encode if layout is GPX else encode_kml, epochs()[:count]):
        track.write(point)
        ElementTree.parse(path)
    track.close()


@pytest.mark.parametrize(("layout", "points"), [(GPX, gpx_points), (KML, kml_points)])
@pytest.mark.parametrize("filling", [b"", b"\0" * 500])
def test_a_file_cut_anywhere_keeps_its_whole_points(layout, points, filling, tmp_path):
    write_track(path := tmp_path / "track", layout, 2)
    whole = path.read_bytes()
    for size in range(0, len(whole) + 1, 3):
        path.write_bytes(whole[:size] + filling)
        write_track(path, layout, 1)
        assert len(points(path)) == whole[:size].count(layout.point_end) + 1


def test_another_file_is_left_alone(tmp_path):
    (path := tmp_path / "track").write_bytes(text := b'<?xml version="1.0"?><gpx></gpx>')
    with pytest.raises(ConfigurationError, match="not a GPX file of rtproc's"):
        write_track(path, GPX, 1)
    assert path.read_bytes() == text


def test_a_full_disk_and_a_removed_file_do_no_harm(tmp_path, monkeypatch):
    track, point = TrackFile(path := tmp_path / "track", KML), encode_kml(epochs()[0])
    track.write(point)
    write, room_bytes = os.write, path.stat().st_size + 40

    def write_until_full(descriptor, data):
        if not (room := room_bytes - os.lseek(descriptor, 0, os.SEEK_CUR)):
            raise OSError(errno.ENOSPC, "full")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write_until_full)
        with pytest.raises(OSError, match="full"):
            track.write(point)
    assert len(kml_points(path)) == 1
    track.write(point)
    assert len(kml_points(path)) == 2
    path.unlink()
    track.write(point)
    track.close()
    assert len(kml_points(path)) == 1


def test_a_killed_run_leaves_whole_files_and_the_next_adds_to_them(tmp_path):
    stream, gpx, kml = simulated(sbas=False, duration_s=4), tmp_path / "a.gpx", tmp_path / "a.kml"
    targets = [f"--publish=gpx={gpx}", f"--publish=kml={kml}"]
    with Receiver() as receiver, child(*RTPROC, "run", receiver.address, *targets) as run:
        receiver.accept().send(stream.bursts)
        wait_for(lambda: kml.read_bytes().count(KML.point_end) == 3)
        wait_for(lambda: gpx.read_bytes().count(GPX.point_end) == 3)
        run.kill()
        run.wait()
    assert len(gpx_points(gpx)) == len(kml_points(kml)) == 3
    (source := tmp_path / "in").write_bytes(stream.data)
    rtproc("run", source, *targets)
    assert [len(each) for each in ElementTree.parse(gpx).iter(f"{IN_GPX}trkseg")] == [3, 3]
    assert len(kml_points(kml)) == 6
