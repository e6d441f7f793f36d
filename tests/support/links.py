"""Inputs of time links: made-up files with known values, and the simulated laboratories."""

import atexit
import csv
import functools
import json
import shutil
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hwsim.laboratories.folder import Campaign, write_laboratories
from rtproc.batch.timing.link.linking import Request, link
from tests.support.data import real_files
from tests.support.running import rtproc

START = datetime(2023, 12, 24)
WETTZELL = {
    "WTZR": "4075580.2884,931854.0685,4801568.2852",
    "WTZZ": "4075579.1718,931853.3842,4801569.1963",
}
"""The markers in igs20P2131_wocov.snx."""
_TITLES = "CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     {}  DSG IOE MDTR SMDT MDIO SMDI"


def summed(text):
    return f"{text}{sum(text.encode('latin-1')) % 256:02X}"


def track_line(satellite, number, refsys_ns, *, code="L3P", mjd=60302, version="2E", **fields):
    """`number` counts the day's tracks. `fields` are texts that replace the usual ones."""
    hour, minute = divmod(10 + 16 * number, 60)
    own = {
        "trkl": "780",
        "elv": "450",
        "refsys": f"{round(10 * refsys_ns):+d}",
        "dsg": "5",
    } | fields
    name = (
        satellite if version == "2E" else f"{int(satellite[1:]) + 100 * (satellite[0] == 'R'):3d}"
    )
    return summed(
        f"{name} FF {mjd} {hour:02d}{minute:02d}00 {own['trkl']:>4} {own['elv']:>3} 3127 "
        f"{665777:+11d} {45:+6d} {own['refsys']:>11} {31:+6d} {own['dsg']:>4} "
        " 12   92   -6  172  +19 " + f" 0  0 {code:>3} " * (version != "01")
    )


def cggtts_text(lines, *, version="2E", delays="INT DLY = 32.9 ns (GPS P1)", lab="LAB"):
    first = {
        "2E": "CGGTTS     GENERIC DATA FORMAT VERSION = 2E",
        "02": "CGGTTS GPS/GLONASS DATA FORMAT VERSION = 02",
        "01": "GGTTS GPS DATA FORMAT VERSION = 01",
    }[version]
    header = [first, "RCVR = MADE UP", f"LAB = {lab}", delays, "CAB DLY = 100.0 ns", "CKSUM = "]
    header[-1] += summed("".join(header))[-2:]
    titles = "SAT " + _TITLES.format("REFSYS    SRSYS") + " FR HC FRC CK"
    if version == "01":
        titles = "PRN " + _TITLES.format("REFGPS    SRGPS") + " CK"
    return "\n".join([*header, "", titles, "             hhmmss  s  .1dg .1dg", *lines, ""])


def track_lines(clock_ns, satellites=("G01", "G02", "G03", "G04"), **choices):
    """Each satellite is off by its number in nanoseconds, as by a wrong broadcast clock."""
    return [
        track_line(name, number, value_ns + int(name[1:]), **choices)
        for number, value_ns in enumerate(clock_ns)
        for name in satellites
    ]


def clock_rinex_text(clocks_ns, *, version=3.0, interval_s=30, start=START, header=()):
    """`clocks_ns` has a series for each name."""
    width, label = (9, 65) if version >= 3.04 else (4, 60)
    records = [(f"{version:9.2f}{'':11}C", "RINEX VERSION / TYPE"), *header, ("", "END OF HEADER")]
    lines = [f"{text:{label}}{name}" for text, name in records]
    for number, values_ns in enumerate(zip(*clocks_ns.values(), strict=True)):
        moment = start + timedelta(seconds=number * interval_s)
        epoch = f"{moment:%Y %m %d %H %M}{moment.second:10.6f}"
        lines += [
            f"AR {name:{width}} {epoch}  2   {value_ns * 1e-9:19.12E}  1.000000000000E-11"
            for name, value_ns in zip(clocks_ns, values_ns, strict=True)
        ]
        lines.append(f"AS {'G01':{width}} {epoch}  1    1.000000000000E-04")
    return "\n".join([*lines, ""])


def clock_csv_text(offsets_ns, phases_ns, *, start=START, scale="IGS", estimator="ppp"):
    """Without a scale it has the columns of the older folders."""
    more = f",{scale},{estimator}" * bool(scale)
    lines = [
        "time_gps,offset_s,phase_s,frequency_offset,state" + ",time_scale,estimator" * bool(scale)
    ]
    for number, values_ns in enumerate(zip(offsets_ns, phases_ns, strict=True)):
        moment = (start + timedelta(seconds=30 * number)).isoformat(timespec="milliseconds")
        offset, phase = ("" if np.isnan(each) else f"{each * 1e-9:.15f}" for each in values_ns)
        lines.append(f"{moment},{offset},{phase},,atomic{more}")
    return "\n".join([*lines, ""])


def linked(first, second, **choices):
    """The result, and the warnings as one text."""
    warnings = []
    return link(Request((str(first), str(second)), **choices), warnings), "\n".join(warnings)


def link_command(first, second, out, *options):
    """The rows of link.csv, and the summary."""
    rtproc("time", "link", first, second, "--out", out, *options)
    with (out / "link.csv").open() as file:
        return list(csv.DictReader(file)), json.loads((out / "summary.json").read_text())


@functools.cache
def simulated_laboratories(**choices):
    """`choices` are fields of `Campaign`. The folder is shared, so write nothing into it."""
    folder = Path(tempfile.mkdtemp(prefix="laboratories-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    write_laboratories(Campaign(**choices), folder)
    return folder


def true_ns(folder, times_ns, column="difference_ns"):
    table = np.genfromtxt(
        folder / "truth.csv", delimiter=",", names=True, dtype=None, encoding="ascii"
    )
    own_ns = (table["time_gps"].astype("M8[ns]") - np.datetime64("1980-01-06")).astype(int)
    return np.interp(times_ns - own_ns[0], own_ns - own_ns[0], table[column])


def laboratories_by(command, folder, out):
    """The two folders that a command, such as `time clock`, makes of the laboratories."""
    for name in ("LABA", "LABB"):
        rtproc(*command.split(), "--config", folder / f"{name}.toml", "--out", out / name)
    return out / "LABA", out / "LABB"


def wettzell_by(command, out):
    """Likewise of the real receivers WTZR and WTZZ, over their one hour."""
    sources = ["esbc*/*MN.rnx.gz", "models/igs20_wettzell*", "models/igs14_sats_only*"]
    if command != "time cggtts":
        sources += ["esbc*/GRG*"]
    for name, marker in WETTZELL.items():
        paths = real_files(f"esbc*/{name}*", *sources)
        rtproc(*command.split(), *paths, "--position", marker, "--out", out / name)
    return out / "WTZR", out / "WTZZ"
