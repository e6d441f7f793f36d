"""RTKLIB as an independent check: Debian's programs, and pyrtklib5 for its internals."""

import shutil
import subprocess
from datetime import datetime, timedelta

import hatanaka
import numpy as np
import pyrtklib5
import pytest

from tests.support.data import unpacked

MODELLED = "pos1-navsys=5\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
DUAL = "pos1-navsys=5\npos1-ionoopt=dual-freq\npos1-tropopt=saas\npos1-elmask=10\n"


def precise_options(mode, antennas):
    lines = (
        f"pos1-posmode={mode} pos1-frequency=l1+2 pos1-navsys=5 pos1-elmask=10 pos1-sateph=precise "
        "pos1-ionoopt=dual-freq pos1-tropopt=est-ztd pos1-tidecorr=on pos1-posopt1=on "
        "pos1-posopt3=on pos2-armode=off ant1-anttype=*"
    )
    return "\n".join([*lines.split(), f"file-satantfile={antennas}\n"])


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"RTKLIB's {program} is not installed")
    subprocess.run([program, *map(str, arguments)], capture_output=True, check=True, timeout=200)


def without_chunks(data):
    pieces = []
    while (line := data.partition(b"\r\n"))[1] and (size := int(line[0], 16)):
        pieces.append(line[2][:size])
        data = line[2][size + 2 :]
    return b"".join(pieces)


def convert(data, folder, start="", name="peer", protocol="ubx"):
    """Observation, navigation and SBAS files. RTCM needs its start, and others their name."""
    source = folder / f"{name}.bin"
    source.write_bytes(data)
    paths = [source.with_suffix(suffix) for suffix in (".obs", ".nav", ".sbs")]
    kind = (
        ["-r", "rtcm3", "-tr", start[:10].replace("-", "/"), start[11:16] + ":00"]
        if start
        else ["-r", protocol]
    )
    run(
        "convbin",
        *kind,
        "-v",
        "3.04",
        "-od",
        "-os",
        "-oi",
        "-f",
        "7",
        "-o",
        paths[0],
        "-n",
        paths[1],
        "-s",
        paths[2],
        source,
    )
    return paths


def convert_capture(capture, folder):
    observations, *others = capture.paths
    data = unpacked(observations)
    paths = convert(
        without_chunks(data) if "chunked" in observations.name else data, folder, capture.start
    )
    for other in others:
        paths[1] = convert(other.read_bytes(), folder, capture.start, "other")[1]
    return paths


def plain_files(paths, folder):
    copies = [folder / f"{number}.{'nav' if number else 'obs'}" for number in range(len(paths))]
    for path, copy in zip(paths, copies, strict=True):
        copy.write_bytes(
            hatanaka.decompress(path.read_bytes()) if copy is copies[0] else unpacked(path)
        )
    return copies


def position(paths, folder, options=MODELLED):
    """Single-point fixes, by time."""
    (folder / "peer.conf").write_text(options)
    if len(paths) > 8:  # It takes 16 names at most.
        paths = [paths[0], folder / "*.nav"]
    run(
        "rnx2rtkp",
        "-k",
        folder / "peer.conf",
        "-p",
        "0",
        "-e",
        "-t",
        "-o",
        folder / "peer.pos",
        *paths,
    )
    rows = [
        line.split() for line in (folder / "peer.pos").read_text().splitlines() if line[0] != "%"
    ]
    return {
        datetime.fromisoformat(f"{row[0].replace('/', '-')} {row[1]}"): np.array(row[2:5], float)
        for row in rows
    }


def read_observations(text):
    """A RINEX 3 file as {time: {(satellite, type): (value, loss-of-lock digit)}}."""
    header, _, body = text.partition("END OF HEADER")
    types, epochs = {}, {}
    for line in header.splitlines():
        if "SYS / # / OBS TYPES" in line:
            system = line[0] if line[0] != " " else next(reversed(types))
            types.setdefault(system, []).extend(line[6:60].split())
    values = {}
    for line in body.splitlines()[1:]:
        if line.startswith(">"):
            values = {}
            if line[31] == "0":
                time = datetime(*map(int, line[1:18].split())) + timedelta(
                    seconds=round(float(line[18:29]), 3)
                )
                values = epochs.setdefault(time, {})
        elif line[1:3].strip().isdigit() and line[0] in types:
            for place, name in enumerate(types[line[0]]):
                if (field := line[3 + 16 * place : 19 + 16 * place])[:14].strip():
                    values[line[:3], name] = (float(field[:14]), int(field[14:15].strip() or 0))
    return epochs


def doubles(*values):
    array = pyrtklib5.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def peer_time(time_ns, earlier_s=0.0):
    week, of_week_ns = divmod(int(time_ns), 604_800 * 10**9)
    return pyrtklib5.timeadd(pyrtklib5.gpst2time(week, of_week_ns / 1e9), -earlier_s)


def read_navigation(path):
    navigation = pyrtklib5.nav_t()
    assert pyrtklib5.readrnx(str(path), 0, "", pyrtklib5.obs_t(), navigation, pyrtklib5.sta_t()) > 0
    return navigation


def kinematic_ppp(paths, antennas, folder):
    """Positions by epoch, and the (epoch number, satellite) of the slips that it saw."""
    (folder / "ppp.conf").write_text(precise_options("ppp-kine", antennas))
    run("rnx2rtkp", "-k", folder / "ppp.conf", "-e", "-y", 2, "-o", folder / "ppp.pos", *paths)
    states = [line.split(",") for line in (folder / "ppp.pos.stat").read_text().splitlines()]
    seen = {
        (round(float(row[2]) % 86_400 / 30), row[3])
        for row in states
        if row[0] == "$SAT" and int(row[12]) & 1
    }
    return np.loadtxt(folder / "ppp.pos", comments="%", usecols=(2, 3, 4)), seen
