"""Runs the bias estimate, and scores it."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtproc.app import configuration
from rtproc.app.iono import dcb
from rtproc.batch.inputs import read_records
from rtproc.batch.network.sources import gather
from rtproc.gnss.products import CodeBiases, IonosphereMaps
from rtproc.gnss.satellites import SYSTEM_LETTERS, satellite_name
from rtproc.gnss.signals import signal_name
from tests.support.data import real_files

NET9 = ("net9*/*.16o.Z", "net9*/*.16[ng].gz", "net9*/*.ssc.gz")
TECU_M = 0.16241


def week_day(day):
    return real_files(
        f"week*/*{day}0.11d.gz", f"week*/cod1657{day - 282}.eph.gz", f"week*/igsg{day}*"
    )


def read(path, kind):
    return next(record for record in read_records(str(path)) if isinstance(record, kind))


def by_satellite(rows, pair, field="bias_m"):
    """`pair` is such as G:C1C-C2W."""
    return {
        satellite_name(row.satellite): row[field]
        for row in rows
        if pair
        == f"{SYSTEM_LETTERS[row.satellite // 64]}:C{signal_name(row.satellite, row.signal)}"
        f"-C{signal_name(row.satellite, row.other_signal)}"
    }


def spread_m(first, second, least=20):
    """The RMS difference, mean removed."""
    differences_m = [first[name] - second[name] for name in first.keys() & second.keys()]
    assert len(differences_m) >= least
    return float(np.std(differences_m))


def broadcast_biases_m(paths):
    table = gather(map(str, paths)).ephemerides()
    factor = 299_792_458.0 * (1 - (77 / 60) ** 2)
    return {
        satellite_name(each): factor * np.median(table["group_delay_s"][table["satellite"] == each])
        for each in np.unique(table["satellite"][table["satellite"] < 64])
    }


def true_biases_m(truth, pair):
    """GLONASS's include what the datum gives them: the receivers' mean on their channel."""
    system, names = pair.split(":")
    first, second = names.split("-")
    tables = [each.get("glonass_code_biases_m", {}) for each in truth["stations"]]
    tables = [each for each in tables if first in each and second in each]
    found = {}
    for name, satellite in truth["satellites"].items():
        if name[0] == system and first in satellite["code_biases_m"]:
            found[name] = satellite["code_biases_m"][first] - satellite["code_biases_m"][second]
            if system == "R":
                channel = str(satellite["channel"])
                found[name] += np.mean(
                    [each[first][channel] - each[second][channel] for each in tables]
                )
    return found


@dataclass
class Product:
    folder: Path

    def __post_init__(self):
        (self.bias_path,), (self.map_path,) = (
            self.folder.glob(each) for each in ("*.bia", "*.inx")
        )
        self.biases, self.maps = (
            read(self.bias_path, CodeBiases),
            read(self.map_path, IonosphereMaps),
        )
        self.summary = json.loads((self.folder / "summary.json").read_text())

    def satellites(self, pair, field="bias_m"):
        return by_satellite(self.biases.rows, pair, field)

    def receiver(self, name, pair, field="bias_m"):
        return by_satellite(self.biases.stations[name], pair, field)


def estimate(sources, folder, **options):
    given = {"sources": [*map(str, sources)], "out": str(folder), "workers": 1, "quiet": True}
    dcb.dcb(configuration.load_as(dcb.DcbConfiguration, None, given | options))
    return Product(folder)
