"""Makes CGGTTS tracks, reads their files by the standard's columns, and scores them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rtproc import Engine, Settings
from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.formats.cggtts.writer import track_lines
from tests.support import rtklib
from tests.support.data import STATIONS, real_files
from tests.support.running import Results, feed, feed_records, rtproc

HEADER_LINES = 19
_COLUMNS = {
    "mjd": (8, 12),
    "hour": (14, 15),
    "minute": (16, 17),
    "trkl": (21, 24),
    "elv": (26, 28),
    "azth": (30, 33),
    "refsv": (35, 45),
    "srsv": (47, 52),
    "refsys": (54, 64),
    "srsys": (66, 71),
    "dsg": (73, 76),
    "ioe": (78, 80),
    "mdtr": (82, 85),
    "mdio": (92, 95),
}
"""The first and the last, counted from one."""
_WETTZELL = "esbc*/ESBC*MN.rnx.gz"
MASERS = {
    "BRUX": STATIONS["BRUX"],
    "WTZR": (("esbc*/WTZR*", _WETTZELL), (4075580.2884, 931854.0685, 4801568.2852)),
    "WTZZ": (("esbc*/WTZZ*", _WETTZELL), (4075579.1718, 931853.3842, 4801569.1963)),
    "SU52": (("hz1/SU52*", "hz1/Brdc*"), None),
}


def table(lines):
    """In the file's units. `start` is in minutes of UTC since MJD 0."""
    names = ["sat", *_COLUMNS, "start"]
    rows = []
    for line in lines:
        values = [int(line[first - 1 : last]) for first, last in _COLUMNS.values()]
        rows.append((line[:3], *values, 1440 * values[0] + 60 * values[1] + values[2]))
    return np.array(rows, [(name, "U3" if name == "sat" else int) for name in names])


def read(path):
    return table(path.read_text().splitlines()[HEADER_LINES:])


@dataclass
class Made(Results):
    sets: list = field(default_factory=list)
    tracker: object = None

    def of(self, letter):
        lines = [line for each in self.sets for line in track_lines(each)]
        return table(line for line in lines if line[0] == letter)

    def header(self, letter):
        return next(each.header for each in self.sets if track_lines(each)[0][0] == letter)


def tracks(*sources, records=None, calibration=None, only=True, **settings):
    """From paths or bytes, or from records that a test has altered."""
    made = Made(engine=Engine(Settings(**settings), calibration))
    made.tracker = made.engine.keep_tracks(HeaderFacts(), made.sets.append, only=only)
    made.add(feed(made.engine, sources) if records is None else feed_records(made.engine, records))
    return made.add(made.tracker.finish()[0])


def station_tracks(name, *more, **settings):
    patterns, marker_m = (STATIONS | MASERS)[name]
    return tracks(*real_files(*patterns, *more), **{"position": marker_m} | settings)


def all_in_view(rows):
    """The starts, each one's plain mean of REFSYS in ns, and each row's distance from its mean."""
    starts, places = np.unique(rows["start"], return_inverse=True)
    means_ns = np.bincount(places, 0.1 * rows["refsys"]) / np.bincount(places)
    return starts, means_ns, 0.1 * rows["refsys"] - means_ns[places]


def about_a_line_ns(rows):
    starts, means_ns, _ = all_in_view(rows)
    minutes = starts - starts[0]
    return np.std(means_ns - np.polyval(np.polyfit(minutes, means_ns, 1), minutes))


def scatter_ns(rows):
    """Between the satellites of a start."""
    starts, _, distances_ns = all_in_view(rows)
    return np.sqrt((distances_ns**2).sum() / (len(rows) - len(starts)))


def less_rtklib_ns(name, folder, **settings):
    """By start: our GPS mean less the receiver clock that RTKLIB has at the same marker.

    Both take C1C and C2W, and the broadcast orbits and clocks.
    """
    patterns, _ = (STATIONS | MASERS)[name]
    made = station_tracks(name, systems="G", signal_delays={"G1C": 0, "G2W": 0}, **settings)
    x_m, y_m, z_m = made.header("G").antenna_m
    (folder / "peer.conf").write_text(
        "pos1-posmode=ppp-fixed\npos1-frequency=l1+2\npos1-navsys=1\npos1-elmask=10\n"
        "pos1-ionoopt=dual-freq\npos1-tropopt=saas\npos1-sateph=brdc\npos2-armode=off\n"
        "stats-errphase=1\nstats-errphaseel=0\nstats-eratio1=1\nstats-eratio2=1\n"
        "stats-prnbias=100\npos2-rejionno=1000\nout-outstat=state\n"
        f"ant1-postype=xyz\nant1-pos1={x_m}\nant1-pos2={y_m}\nant1-pos3={z_m}\n"
    )
    observations = rtklib.plain_files(real_files(*patterns), folder)[0]
    options = ("-k", folder / "peer.conf", "-o", folder / "peer.pos")
    rtklib.run("rnx2rtkp", *options, observations, folder / "*.nav")
    clocks_ns = defaultdict(list)
    for line in (folder / "peer.pos.stat").read_text().splitlines():
        if line.startswith("$CLK"):
            _, week, second, _, _, clock_ns, *_ = line.split(",")
            time_ns = round((604_800 * int(week) + float(second)) * 1e9)
            for each in made.sets:
                if each.start.time_ns <= time_ns < each.start.end_ns:
                    clocks_ns[each.start].append(float(clock_ns))
    return np.array(
        [
            np.mean([track.refsys.value_ns for track in each.tracks])
            - np.mean(clocks_ns[each.start])
            for each in made.sets
            if len(clocks_ns[each.start]) == 26
        ]
    )


def calibrate(name, path):
    """On the day's first twelve hours. Returns the time at which the other twelve begin."""
    patterns, marker_m = STATIONS[name]
    noon = {"BRUX": "2016-01-05T12:00:00", "ESBC": "2020-06-25T12:00:00"}[name]
    place = ("--position", ",".join(map(str, marker_m)))
    rtproc("calibrate", *real_files(*patterns), *place, "--end", noon, "--output", path)
    return noon
