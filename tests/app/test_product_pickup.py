"""A run that watches a folder of products."""

import asyncio
import gzip
import re

import pytest

from rtproc.app.configuration import load
from rtproc.app.station.job import Job
from rtproc.gnss.errors import ConfigurationError
from rtproc.streams import product_folder
from rtproc.streams.product_folder import ProductFolder
from tests.support.running import as_rinex, process, read_events, read_positions, rtproc
from tests.support.servers import Receiver, running, wait_for
from tests.support.ultra_rapid import DAY, files_at, station_sources


def test_a_live_run_picks_up_products_and_its_recording_replays_alike(tmp_path):
    observations, navigation = station_sources()[:2]
    epochs = process(observations, navigation, end=DAY.at(0.25), apply=()).epochs
    header, *pieces = re.split(rb"(?m)^(?=>)", as_rinex(epochs))
    folder, out = tmp_path / "products", tmp_path / "run"

    def go_on(first, last):
        receiver.send(pieces[first:last])
        wait_for(lambda: len(read_positions(out)) == last)

    def publish(files):
        for name, data in files.items():
            (folder / name).write_bytes(data)
        size = sum(path.stat().st_size for path in out.glob("*.raw"))
        wait_for(lambda: sum(path.stat().st_size for path in out.glob("*.raw")) > size + 300_000)

    options = ("--products", folder, "--out", out, "--record")
    with Receiver() as receiver, running(receiver.address, navigation, *options) as run:
        receiver.accept().send([header])
        go_on(0, 10)
        assert len(run.said("The folder cannot be read")) == 1
        folder.mkdir()
        publish({"cut.sp3": list(files_at(0).values())[1][:90_000]} | files_at(-6))
        go_on(10, 20)
        publish(files_at(0))
        go_on(20, 30)
    assert len(run.said("cut.sp3 is not used")) == 1
    assert len(run.said("Picked up")) == 4
    assert [row["mode"] for row in read_positions(out)] == ["broadcast"] * 10 + ["precise"] * 20
    rtproc("run", *out.glob("*.raw"), "--out", tmp_path / "again")
    assert read_positions(tmp_path / "again") == read_positions(out)
    live, again = (
        [each for each in read_events(one) if each["kind"] == "product"]
        for one in (out, tmp_path / "again")
    )
    assert live == again


def test_only_settled_complete_and_recent_products_are_read(tmp_path, monkeypatch):
    def look(live=True):
        found = asyncio.run(folder.look(live))
        assert all(isinstance(each, bytes) for each in found.values())
        return [each.name for each in found]

    monkeypatch.setattr(product_folder, "POLL_S", 0.0)
    folder, ((clock_name, clocks), (name, orbits)) = (
        ProductFolder(str(tmp_path)),
        files_at(0).items(),
    )
    (tmp_path / clock_name).write_bytes(clocks)
    (tmp_path / f".{name}").write_bytes(orbits)
    assert look() == []
    (tmp_path / name).write_bytes(orbits[:1000])
    assert look() == []
    (tmp_path / name).write_bytes(orbits)
    assert (look(), sorted(look())) == ([], [clock_name, name])
    packed = gzip.compress(b"\xef\xbb\xbf" + orbits.replace(b"\n", b"\r\n"), 1)
    for day in range(160, 168):
        (tmp_path / f"{name.replace('176', str(day)).upper()}.gz").write_bytes(packed)
    look()
    assert [each[15:18] for each in look()] == ["163", "164", "165", "166", "167", "176", "176"]
    assert len(look(live=False)) == 10


@pytest.mark.parametrize(
    ("options", "words"), [({"corrections": "sbas"}, "auto or precise"), ({}, "no folder")]
)
def test_a_folder_that_cannot_serve_is_refused(options, words):
    with pytest.raises(ConfigurationError, match=words):
        Job(load(None, {"sources": (__file__,), "products": __file__} | options))
