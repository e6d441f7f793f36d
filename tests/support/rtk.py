"""RTKLIB as a rover, with a base's raw data or with the stream that rtproc makes of it."""

import tomllib
from dataclasses import dataclass

import hatanaka
import numpy as np

from rtproc import Engine, Epoch, Settings
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.streams.addresses import parse_wish
from tests.support import rtklib
from tests.support.data import ROOT, real, real_files, unpacked
from tests.support.running import feed, local_errors_m

_WRONG_FIX_M = 0.1
_FIXED, _SINGLE = 1, 5


@dataclass(frozen=True)
class Baseline:
    name: str
    base: str
    rover: str
    start: str
    base_m: tuple
    rover_m: tuple | None = None
    """None if it has no known position."""
    is_moving: bool = False
    ephemerides: str | None = None
    rtklib_options: str = ""
    target_options: str = ""

    @property
    def base_paths(self):
        return real_files(*filter(None, (self.base, self.ephemerides)))


STR = Baseline(
    "STR24 to STR17, 70 m",
    "*/week-rollover-STR24.rtcm3",
    "*/week-rollover-STR17.rtcm3",
    "2018-07-14 23:50",
    (-4467074.358, 2683011.904, -3667008.285),
    (-4467102.306, 2683039.530, -3666949.982),
    rtklib_options="pos1-frequency=l1+2 pos2-gloarmode=off",
)
GALWAY = Baseline(
    "u-blox M8P to M8P, side by side",
    "rtk-galway-2018-277/base*",
    "m8-galway-2018/rover*",
    "2018-10-04 12:36",
    (3774088.6849, -601663.0365, 5089318.2296),
    rtklib_options="pos1-frequency=l1 pos2-gloarmode=on",
)
GALWAY_REVERSED = Baseline(
    "u-blox M8P to Leica GLW1, 190 m, both at 5 s",
    "m8-galway-2018/rover*",
    "rtk-galway-2018-277/glw1277m.18o.gz",
    "2018-10-04 12:36",
    (3774088.6849, -601663.0365, 5089318.2296),
    (3774050.9626, -601852.6734, 5089350.3688),
    rtklib_options="pos1-frequency=l1 pos2-gloarmode=off",
    target_options="interval=5",
)
GALWAY_MOVING = Baseline(
    "u-blox M8P to a moving M8P",
    "rtk-galway-2018-282/base*",
    "rtk-galway-2018-282/rover*",
    "2018-10-09 12:20",
    (3774696.5547, -596647.9083, 5089485.6511),
    is_moving=True,
    rtklib_options="pos1-frequency=l1 pos2-gloarmode=on",
)
ROME = Baseline(
    "ROVR to ROMA, 175 m",
    "rtcm-sc134/ROVRMSG.bin",
    "rtcm-sc134/ROMAMSG.bin",
    "2026-02-06 20:00",
    (4649331.700, 1029774.123, 4229062.757),
    ephemerides="rtcm-sc134/*CORR.bin",
    rtklib_options="pos1-frequency=l1+2 pos2-gloarmode=off",
)
DUTCH = Baseline(
    "DELF to ZEGV, 35 km, a day at 30 s",
    "rtk-nl5-2021-001/delf*",
    "rtk-nl5-2021-001/zegv*",
    "2021-01-01 00:00",
    (3924687.7020, 301132.7660, 5001910.7750),
    (3908910.3663, 330932.7742, 5012262.5786),
    ephemerides="rtk-nl5-2021-001/CBW*",
    rtklib_options="pos1-frequency=l1+2 pos2-gloarmode=off pos1-tropopt=saas",
)


def station_apply():
    """As configs/station.toml has it, in the form of a target's option."""
    words = tomllib.loads((ROOT / "configs/station.toml").read_text())["apply"]
    return f"apply={','.join(words) or 'none'}"


def streams(sources, *options, **settings):
    """What a target gets for each text of options, such as `msm=4&apply=none`."""
    engine = Engine(Settings(**settings))
    choices = [parse_wish(f"rtcm=caster://:2101/BASE?{each}").choices for each in options]
    engine.add_variants({each.apply for each in choices if each.apply is not None})
    epochs = [each for each in feed(engine, sources) if isinstance(each, Epoch)]
    applied = (engine.settings.apply if each.apply is None else each.apply for each in choices)
    encoders = map(RtcmEncoder, ("smoothing" in each for each in applied), choices)
    return [b"".join(map(encoder.encode, epochs)) for encoder in encoders]


@dataclass
class Outcome:
    positions_m: np.ndarray
    is_fixed: np.ndarray
    ratios: np.ndarray

    @property
    def fixed(self):
        return int(self.is_fixed.sum())

    @property
    def ratio(self):
        """The median over the fixed epochs."""
        return float(np.median(self.ratios[self.is_fixed])) if self.fixed else 0.0

    @property
    def fixed_position_m(self):
        return np.median(self.positions_m[self.is_fixed], axis=0)

    def wrong(self, truth_m):
        return int((self.horizontal_errors_m(truth_m)[self.is_fixed] > _WRONG_FIX_M).sum())

    def horizontal_rms_m(self, truth_m):
        return float(np.sqrt(np.mean(self.horizontal_errors_m(truth_m) ** 2)))

    def horizontal_errors_m(self, truth_m):
        return np.hypot(*local_errors_m(self.positions_m, np.array(truth_m))[:, :2].T)


class Rover:
    """Forward and kinematic, with GPS and GLONASS and RTKLIB's defaults otherwise."""

    def __init__(self, baseline, folder):
        self._baseline, self._folder = baseline, folder
        self._observations, *navigation = self._rinex(baseline.rover, "rover")
        self.raw_base, *more = self._rinex(baseline.base, "base")
        if baseline.ephemerides:
            more = self._rinex(baseline.ephemerides, "ephemerides")[-1:]
        self._navigation = [path for path in (*navigation, *more) if path.exists()]

    def _rinex(self, pattern, name):
        path = real(pattern)
        data = unpacked(path)
        if b"COMPACT RINEX" in data[:80] or path.suffix == ".Z":
            data = hatanaka.decompress(data)
        if b"RINEX VERSION" in data[:80]:
            (copy := self._folder / f"{name}.obs").write_bytes(data)
            return [copy]
        start = "" if ".ubx" in path.name else self._baseline.start
        return rtklib.convert(data, self._folder, start, name)[:2]

    def as_base(self, stream):
        return rtklib.convert(stream, self._folder, self._baseline.start, "ours")[0]

    def solve(self, base, mode="kinematic"):
        baseline, folder = self._baseline, self._folder
        options = f"pos1-posmode={mode} pos1-navsys=5 {baseline.rtklib_options}"
        (folder / "rover.conf").write_text("\n".join([*options.split(), ""]))
        arguments = ["-k", folder / "rover.conf", "-e", "-r", *baseline.base_m]
        inputs = [self._observations, base, *self._navigation]
        rtklib.run("rnx2rtkp", *arguments, "-o", folder / "rover.pos", *inputs)
        table = np.loadtxt(folder / "rover.pos", comments="%", usecols=(2, 3, 4, 5, 14), ndmin=2)
        table = table[table[:, 3] != _SINGLE]
        return Outcome(table[:, :3], table[:, 3] == _FIXED, table[:, 4])
