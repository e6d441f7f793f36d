"""A daemon's stations share their products, through a reload too."""

import asyncio
import gc
import re
import shutil

from rtproc.app.station.daemon import Daemon
from rtproc.app.station.site import load_site
from rtproc.engine import shared_products
from tests.support.data import real
from tests.support.running import as_rinex, process, read_positions, rtproc
from tests.support.servers import Receiver, running, wait_for
from tests.support.sharing import share_nothing_yet
from tests.support.ultra_rapid import DAY, files_at


def test_the_recording_of_each_station_replays_alone_to_its_live_results(tmp_path):
    observations, navigation = real(DAY.observations), real(DAY.navigation)
    epochs = process(observations, navigation, end=DAY.at(0.1), apply=()).epochs
    pieces = re.split(rb"(?m)^(?=>)", as_rinex(epochs))[:11]
    common = [str(path) for path in (navigation, real("esbc*/GRG*177*SP3*"), real("esbc*/P1C1*"))]
    with Receiver() as first, Receiver() as second:
        (tmp_path / "a.toml").write_text(
            f'sources = {common}\nout = "out"\nrecord = true\n'
            f'[stations.A]\nsources = "{first.address}"\n'
            f'[stations.B]\nsources = "{second.address}"\n'
        )
        with running("--config=a.toml", cwd=tmp_path):
            for name, receiver in (("A", first), ("B", second)):
                receiver.accept().send(pieces)
                wait_for(lambda out=tmp_path / "out" / name: len(read_positions(out)) == 10)
    for name in "AB":
        live = read_positions(tmp_path / "out" / name)
        assert live[-1]["mode"] == "precise"
        rtproc("run", *(tmp_path / "out" / name).glob("*.raw"), "--out", tmp_path / name)
        assert read_positions(tmp_path / name) == live


def test_a_reload_renews_a_replaced_file_and_frees_a_folder_that_is_no_longer_watched(
    tmp_path, monkeypatch
):
    share_nothing_yet(monkeypatch)
    path, orbits, folder = tmp_path / "a.toml", tmp_path / "orbits.sp3.gz", tmp_path / "products"
    folder.mkdir()
    for name, data in files_at(0).items():
        (folder / name).write_bytes(data)

    def configure(product, more):
        shutil.copyfile(real(product), orbits)
        stations = "".join(f'[stations.{name}]\nsources = "{receiver.address}"\n' for name in "AB")
        path.write_text(f'sources = "{orbits}"\n{more}\n{stations}')

    def held():
        files = shared_products._DECODED._values.values()
        agencies = [file.records[-1].agency for file in files]
        return agencies, len(shared_products._PICKED_UP), len(daemon._commons.folders)

    async def until_held(*expected):
        async with asyncio.timeout(60):
            while held() != expected:
                await asyncio.sleep(0.1)

    async def reload():
        running = asyncio.create_task(daemon.run())
        try:
            await until_held(["GRG"], 2, 1)
            configure("esbc*/COD*SP3*", "")
            daemon.ask_reload()
            await until_held(["COD"], 0, 0)
        finally:
            daemon.stop()
            await running
            gc.unfreeze()

    with Receiver() as receiver:
        configure("esbc*/GRG*177*SP3*", f'products = "{folder}"')
        daemon = Daemon(lambda: load_site(str(path), {}))
        asyncio.run(reload())
    assert not daemon.failures
