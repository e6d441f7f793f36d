"""Real data, which lies outside the project."""

import gzip
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"


def real(pattern):
    """The one file that matches."""
    (path,) = real_files(pattern)
    return path


def real_files(*patterns):
    if not DATA.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return [path for pattern in patterns for path in sorted(DATA.glob(f"*/{pattern}"))]


def unpacked(path):
    data = path.read_bytes()
    return gzip.decompress(data) if path.suffix == ".gz" else data


@dataclass(frozen=True)
class Capture:
    pattern: str
    start: str
    """For convbin. Where the true date is unknown, any with the right weekday."""
    position_m: tuple | None = None
    positions: bool = True
    undated: bool = False
    ephemerides: str | None = None

    @property
    def name(self):
        return self.pattern.split("/")[-1].strip("*")

    @property
    def paths(self):
        return real_files(*filter(None, (self.pattern, self.ephemerides)))

    @property
    def settings(self):
        return {"date": date.fromisoformat(self.start[:10])} if self.undated else {}


_STR17 = (-4467102.306, 2683039.530, -3666949.982)
_CHUNKED = (3811965.670, -175800.071, 5093615.561)
_CORRECTIONS = "rtcm-sc134/*CORR.bin"
MSAS = "rtklib-msas-2008/*.ubx"
OEM729 = "rtcm-oem729-2022/*.rtcm"
STR24 = "*/week-rollover-STR24.rtcm3"
SBF = "sbf-short/log_0000.sbf"
SBF_ALL_SIGNALS = "sbf-short/*x5*.log"
GREIS_SHORT = "rtklib-javad-novatel/*.jps"
GREIS_LONG = "greis-gpsd/*.log"
OEMV = "rtklib-javad-novatel/*.gps"
OEM7 = "novatel-oem729-2023/*.nov"
CAPTURES = [
    Capture("*/week-rollover-STR17.rtcm3", "2018-07-14 23:50", _STR17),
    Capture(STR24, "2018-07-14 23:50", (-4467074.358, 2683011.904, -3667008.285)),
    Capture("*/missing-beidou-STR17.rtcm3", "2018-07-18 03:16", _STR17),
    Capture("*/leica.rtcm", "2018-01-02 18:47", positions=False),
    Capture("*/glo_day_rollover.rtcm", "2017-07-28 21:43", positions=False),
    Capture("*/1012_first.rtcm", "2018-01-02 10:39", positions=False, undated=True),
    Capture("*/mixed-msm-legacy.rtcm", "2018-01-04 09:03", positions=False, undated=True),
    Capture("*/jenoba-jrr32m.rtcm3", "2018-01-04 08:40", positions=False, undated=True),
    Capture("*/piksi-5Hz.rtcm3", "2018-01-02 08:43", positions=False, undated=True),
    Capture("*/switch-legacy-msm-legacy-msm.rtcm", "2018-05-23 13:47", positions=False),
    Capture("*/20221213-010900.rtcm", "2022-12-13 01:09", (-3551876.829, 3887786.860, 3586946.387)),
    Capture("*/testglo.rtcm3", "2009-12-18 23:07", (-3869297.514, 3436571.335, 3717369.376)),
    Capture("*/GMSD7_20121014.rtcm3", "2012-10-13 23:59", positions=False),
    Capture(
        "*/ROVRMSG.bin",
        "2026-02-06 20:00",
        (4649331.700, 1029774.123, 4229062.757),
        ephemerides=_CORRECTIONS,
    ),
    Capture("*/ROMAMSG.bin", "2026-02-06 20:00", ephemerides=_CORRECTIONS),
    Capture("*/ntrip_chunked.bin", "2024-08-24 07:43", _CHUNKED),
    Capture("*/ntrip_encode_chunked.bin", "2024-08-18 21:14", _CHUNKED),
    Capture("*/ubx_20080526.ubx", ""),
    Capture("*/gnss_1730.ubx", ""),
    Capture("*/nhm.ubx", ""),
    Capture("*/20230919-114418.ubx", ""),
    Capture("*/pygpsdata_testobsnavdata.log", ""),
    Capture("*/pygpsdata_testobsdata.log", "", positions=False),
    Capture("f9p-hongkong-2024/*072456.ubx", ""),
    Capture("*/rover-20181004-1237.ubx.gz", ""),
    Capture("*/base-20181015-1654.ubx.gz", ""),
]

ESBC = ("esbc*/ESBC*MO.crx.gz", "esbc*/ESBC*MN.rnx.gz")
_NETWORK = "net9*/*.16[ng].gz"
_EQUATOR = "equator*/brdc*"
STATIONS = {
    "ESBC": (ESBC, (3582104.77, 532590.18, 5232755.15)),
    "BRUX": (("net9*/brux*.Z", _NETWORK), (4027881.4379, 306998.6799, 4919498.9900)),
    "REUN": (("net9*/reun*.Z", _NETWORK), (3364098.9709, 4907944.6111, -2293466.7281)),
    "ZIMJ": (("net9*/zimj*.Z", _NETWORK), (4331293.7809, 567542.3290, 4633135.8572)),
    "BELE": (("equator*/BELE*", _EQUATOR), (4228138.9829, -4772752.1404, -155761.1015)),
    "DGAR": (("equator*/dgar*", _EQUATOR), (1916268.7312, 6029977.7453, -801719.3880)),
    "NYA1": (
        ("nya1*/*2024124*MO*", "nya1*/*2024124*GN*"),
        (1202433.6131, 252632.4074, 6237772.7803),
    ),
}


def field_case(name):
    """The folder of small inputs that once went wrong in the field."""
    folder = DATA.parent / "field-cases" / name
    if not folder.is_dir():
        pytest.skip("the field cases in ../shared/field-cases are absent")
    return folder
