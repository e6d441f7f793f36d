"""`python -m benchmarks.fuzz [--seconds 600] [NAME...]`: damaged data through every parser.

A case may end in RtprocError. Any other exception, a read out of bounds or a hang is a finding.
"""

import argparse
import faulthandler
import gzip
import os
import random
import re
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial, reduce
from operator import xor
from pathlib import Path

import pynmeagps

from rtproc import Engine, Epoch, RtprocError, Settings
from rtproc.app.timing import link_text
from rtproc.formats.calibration_file import decode_calibration, encode_calibration
from rtproc.formats.framing import NMEA, RTCM, SBF, UBX, Framer
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.formats.rtcm import encoder
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.calibration import CODES, Bias, Calibration, Reference, Source
from rtproc.numerics.jit import cache_folder
from tests.formats import frames as makers
from tests.formats import repacking
from tests.support import data as real_data
from tests.support import links
from tests.support.archiving import write_archive
from tests.support.data import DATA, real_files, unpacked
from tests.support.running import feed

HANG_S = 120
"""Long enough for a case that has to compile a kernel."""
_ANY_DAY = date(2018, 1, 3)
_SAMPLE_BYTES = 40_000
_EDGE_BYTES = (
    *(fill * size for fill in (b"\0", b"\xff") for size in (1, 2, 4, 8)),
    *(b"\x7f", b"\x80", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\xf0\x7f", b"\xef\x7f", b"\x7f\x7f"),
)
_EDGE_WORDS = b"0 -1 99 999 -0.0 1e99 1e-99 1E400 nan inf 9999999999999999999 - . & G00 R63".split()

Mutation = Callable[[bytes, random.Random], bytes]


def change_bytes(data: bytes, chance: random.Random) -> bytes:
    changed = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 4, 16))):
        place, dice = int(len(changed) * chance.random() ** chance.choice((1, 3))), chance.random()
        if dice < 0.3 and changed:
            changed[place] ^= 1 << chance.randrange(8)
        elif dice < 0.9:
            new = (
                chance.choice(_EDGE_BYTES) if dice < 0.6 else chance.randbytes(chance.randint(1, 8))
            )
            changed[place : place + len(new)] = new
        elif dice < 0.95:
            del changed[place : place + chance.choice((1, 4, len(data)))]
        else:
            changed[place:place] = chance.randbytes(chance.randint(1, 40))
    return bytes(changed)


def change_text(data: bytes, chance: random.Random) -> bytes:
    """Mostly with the columns kept, so that a field is read and found strange."""
    lines = data.split(b"\n")
    for _ in range(chance.choice((1, 1, 2, 4, 16))):
        place, dice = int(len(lines) * chance.random() ** chance.choice((1, 3))), chance.random()
        line = lines[place]
        if dice < 0.6 and (words := list(re.finditer(rb"[^\s,\"&]+", line))):
            start, end = chance.choice(words).span()
            digits = re.sub(rb"\d", lambda _: b"%d" % chance.randrange(10), line[start:end])
            new = chance.choice(_EDGE_WORDS) if dice < 0.4 else digits
            line = line[:start] + new.rjust(end - start) + line[end:]
        elif dice < 0.8:
            line = change_bytes(line, chance)
        else:
            line = chance.choice((line[: chance.randint(0, 80)], b"", chance.choice(lines)))
        lines[place : place + 1] = [line] * (chance.choice((0, 2, 70)) if dice > 0.95 else 1)
        lines = lines or [b""]
    return b"\n".join(lines)


def change_frames(data: bytes, chance: random.Random) -> bytes:
    """With the checksums made good, and rare kinds of message chosen as often as common ones."""
    frames = Framer().feed(data, last=True)
    kinds: dict[bytes, list[int]] = {}
    for place, frame in enumerate(frames):
        kinds.setdefault(_kind(frame), []).append(place)
    for _ in range(chance.choice((1, 4, 16))):
        place = chance.choice(chance.choice(list(kinds.values())))
        frames[place] = _change_frame(frames[place], chance)
    if chance.random() < 0.2:
        frames.insert(chance.randrange(len(frames)), frames.pop(chance.randrange(len(frames))))
    return change_bytes(b"".join(frames), chance) if chance.random() < 0.2 else b"".join(frames)


def _kind(frame: bytes) -> bytes:
    if frame[0] == RTCM:
        return frame[3:5]
    return frame[2:4] if frame[0] == UBX else frame[:2] if 48 <= frame[0] <= 126 else frame[4:6]


def _change_frame(frame: bytes, chance: random.Random) -> bytes:
    if frame[0] == RTCM:
        return encoder.frame(change_bytes(frame[3:-3], chance)[:1023])
    if frame[0] == UBX:
        return ubx.frame(int.from_bytes(frame[2:4]), change_bytes(frame[6:-2], chance))
    if frame[0] == NMEA and frame[1] != SBF:
        text = change_text(frame[1:-3], chance)
        return b"$%s*%02X" % (text, reduce(xor, text, 0))
    if frame[0] in (NMEA, 0xAA) and chance.random() < 0.2:  # The time stamp is in the header.
        place = chance.randrange(6) + (8 if frame[0] == NMEA else 14)
        frame = frame[:place] + chance.randbytes(1) + frame[place + 1 :]
    return makers.with_body(frame, change_bytes(makers.body_of(frame), chance)[:4000])


def starts(*patterns: str, size: int = _SAMPLE_BYTES) -> list[bytes]:
    return [unpacked(path)[:size] for path in real_files(*patterns)]


def _receiver_samples(protocol: str, *patterns: str) -> list[bytes]:
    others = [data for name, data in repacking.all_streams().items() if name.startswith(protocol)]
    return starts(*patterns) + [data[:_SAMPLE_BYTES] for data in others]


def _nmea_samples() -> list[bytes]:
    weather = {
        "XDR": "P,1.013,B,0,C,21.5,C,1,H,40.0,P,2",
        "MDA": "29.9,I,1.013,B,21.5,C,,C,40.0,,,C,,T,,M,,N,,M",
        "ZDA": "055942.00,26,05,2008,00,00",
    }
    sentences = b"".join(
        pynmeagps.NMEAMessage("GP", kind, 0, payload=text.split(",")).serialize()
        for kind, text in weather.items()
    )
    (frames,) = (Framer().feed(data) for data in starts(real_data.MSAS, size=8000))
    sentences += b"".join(frame for frame in frames if frame[0] == NMEA)
    return [sentences + data for data in starts("*/jenoba-jrr32m.rtcm3", size=1000)]


def _product_samples() -> list[bytes]:
    patterns = (
        "esbc*/GRG*177*SP3.gz esbc*/GRG*CLK.gz esbc*/P1C1*.gz net9*/cod*.erp.gz "
        "week*/igsg2820* models/igs20_wettzell* equator*/GFZ*BIA.gz "
        "ppp-ccj2*/*.OBX.gz models/ocnload*"
    )
    (sinex,) = starts("week*/igs*.ssc.gz", size=10**7)
    estimates = sinex[:100].partition(b"\n")[0] + sinex[sinex.index(b"\n+SOLUTION/ESTIMATE") :]
    return [*starts(*patterns.split(), size=150_000), estimates[:20_000]]


def _wrapped_samples() -> list[bytes]:
    (text,) = starts("onsa*/onsa*", size=12_000)
    packed = gzip.compress(text, mtime=0)
    files = real_files("net9*/koug*.Z", "ntrip-chunked/*.bin")
    unicode = [text.decode("latin-1").encode(encoding) for encoding in ("utf-8-sig", "utf-16")]
    return [packed, gzip.compress(packed, mtime=0) * 2, *unicode] + [
        path.read_bytes()[:12_000] for path in files
    ]


def _calibration_samples() -> list[bytes]:
    biases = [Bias(f"R{slot:02d}", 1, code, 0.5, 0.1, 3) for slot in (2, 5, 17) for code in CODES]
    reference = Reference((-3551876.8, 3887786.9, 3586946.4), True, (0.0, 0.0, 0.1))
    calibration = Calibration(biases=biases, source=Source("broadcast"), reference=reference)
    return [encode_calibration(calibration)]


def _link_samples() -> list[bytes]:
    (clocks,) = starts("week*/igs16571.clk.gz", size=10**6)
    brus = re.sub(rb"(?m)^(?:A[RS] (?!BRUS)|.*SOLN STA NAME).*\n", b"", clocks)
    old = links.cggtts_text(links.track_lines(range(20), version="01"), version="01")
    run = links.clock_csv_text(range(40), range(1, 41))
    return [*starts("cggtts/GZGTR*", "cggtts/CZITF0160.302*"), brus, old.encode(), run.encode()]


def change_tracks(data: bytes, chance: random.Random) -> bytes:
    """Mostly with the checksums of CGGTTS made good."""
    data = change_text(data, chance)
    if chance.random() < 0.2:
        return data
    return re.sub(
        rb"(?m)^(... FF .*)\w\w(?=\r?$)",
        lambda line: b"%s%02X" % (line[1], sum(line[1]) % 256),
        data,
    )


@dataclass(frozen=True)
class Parser:
    samples: Callable[[], list[bytes]]
    mutate: Mutation
    companions: Callable[[], list[bytes]] = list
    """Sound sources that run beside each case, so that what was read is also used."""


def _esbc_observations() -> list[bytes]:
    return starts(real_data.ESBC[0], size=15_000)


def _sbas_samples() -> list[bytes]:
    ems = b"141 08 05 26 05 59 40 63 53FC" + b"0" * 54 + b"\n"
    return [*starts("*/308c_sbas*", "*/046r_sbas*", size=10_000), ems * 5]


PARSERS = {
    "rtcm": Parser(
        partial(starts, "rtcm-swift*/*", "rtcm-ssr*/*", real_data.OEM729, "*/testglo*", "*/SSRT*"),
        change_frames,
    ),
    "ubx": Parser(
        partial(starts, real_data.MSAS, "*/nhm.ubx", "*/gnss_1730.ubx", size=120_000), change_frames
    ),
    "nmea": Parser(_nmea_samples, change_frames),
    "sbf": Parser(partial(_receiver_samples, "sbf", "sbf-short/*"), change_frames),
    "greis": Parser(
        partial(_receiver_samples, "javad", real_data.GREIS_SHORT, real_data.GREIS_LONG),
        change_frames,
    ),
    "novatel": Parser(
        partial(_receiver_samples, "nov", real_data.OEMV, real_data.OEM7), change_frames
    ),
    "rinex": Parser(partial(starts, "esbc*/WTZR*", "nl5*/rovn*o.gz", "onsa*/onsa*"), change_text),
    "compact": Parser(
        partial(starts, "rinex-samples/*.crx.gz", "nl5*/wsra*", size=20_000), change_text
    ),
    "navigation": Parser(
        partial(starts, real_data.ESBC[1], "rinex-samples/*MN*", "nl5*/*.21[gn].gz", size=20_000),
        change_text,
        _esbc_observations,
    ),
    "sbas-log": Parser(_sbas_samples, change_text),
    "products": Parser(_product_samples, change_text, _esbc_observations),
    "wrappings": Parser(_wrapped_samples, change_bytes),
    "calibration": Parser(_calibration_samples, change_text, partial(starts, real_data.OEM729)),
    "link": Parser(_link_samples, change_tracks, _link_samples),
}


def run_link(data: bytes, companions: list[bytes]) -> int:
    """Against the sound sample that it is most like. Returns the rows' count, or -1."""
    lines = set(data.splitlines())
    sound = max(companions, key=lambda each: len(lines.intersection(each.splitlines())))
    with tempfile.TemporaryDirectory() as folder:
        for name, content in (("a", data), ("b", sound)):
            Path(folder, name).write_bytes(content)
        try:
            result, _ = links.linked(Path(folder, "a"), Path(folder, "b"))
        except RtprocError:
            return -1
    link_text.lines(result)
    return len(result.links[0].series.times_ns)


def run_case(
    name: str, data: bytes, companions: list[bytes], piece_bytes: int, day: date | None = None
) -> int:
    """Process, publish and archive the data. Returns the epochs' count, or -1 if it was refused."""
    if name == "link":
        return run_link(data, companions)
    writer, rtcm, count = RinexWriter("", datetime.now(UTC)), encoder.RtcmEncoder(False), 0
    try:
        if name == "calibration":
            engine = Engine(calibration=decode_calibration(data.decode(errors="replace")))
        else:
            engine = Engine(Settings(date=day))
        sources = companions if name == "calibration" else [data, *companions]
        for item in feed(engine, sources, piece_bytes):
            if isinstance(item, Epoch):
                count += 1
                for encode in (writer.encode, rtcm.encode, encode_nmea, encode_epoch):
                    encode(item)
        if count:
            writer.header()
        with tempfile.TemporaryDirectory() as folder:
            options = {"version": 4.02, "hatanaka": True, "settings": {"date": day}}
            if name not in ("calibration", "products"):
                write_archive(Path(folder), data, piece_bytes=piece_bytes, **options)
    except RtprocError as error:
        lacks_date = "--date" in str(error) and day is None
        return run_case(name, data, companions, piece_bytes, _ANY_DAY) if lacks_date else -1
    return count


def fuzz(name: str, seconds: float, seed: int, folder: Path) -> int:
    """Returns the number of findings, whose inputs are left in the folder."""
    parser, chance = PARSERS[name], random.Random(seed)
    samples, companions = parser.samples(), parser.companions()
    for sample in samples:  # Compiles what the cases will use.
        run_case(name, sample, companions, 32_768)
    places, cases, refused = set(), 0, 0
    current, start_s = folder / f"{name}-running.bin", time.monotonic()
    while time.monotonic() - start_s < seconds:
        data, piece_bytes = (
            parser.mutate(chance.choice(samples), chance),
            chance.choice((509, 32_768)),
        )
        current.write_bytes(data)  # A hang or a crash of the process leaves it behind.
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        cases += 1
        try:
            refused += run_case(name, data, companions, piece_bytes) < 0
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (place.filename, place.lineno) not in places:
                places.add((place.filename, place.lineno))
                kept = current.rename(folder / f"{name}-{seed}-{cases}.bin")
                print(f"{kept}, in pieces of {piece_bytes} bytes:\n{traceback.format_exc(-4)}")
    faulthandler.cancel_dump_traceback_later()
    current.unlink(missing_ok=True)
    spent_s = time.monotonic() - start_s
    print(f"{name}: {spent_s:.0f} s, {cases} cases, {refused} refused, {len(places)} findings")
    return len(places)


def main() -> int:
    options = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    options.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PARSERS))
    options.add_argument("--seconds", type=float, default=600.0, help="for each parser")
    options.add_argument("--seed", type=int, default=1)
    chosen = options.parse_args()
    if unknown := set(chosen.names) - set(PARSERS):
        options.error(f"there is no parser {unknown.pop()}; choose from {', '.join(PARSERS)}")
    if not DATA.is_dir():
        options.error("fuzzing needs the real data in ../shared/data")
    if not (os.environ.get("NUMBA_BOUNDSCHECK") and cache_folder().name.endswith("-checked")):
        # numba reads this on import, and checked kernels must stay out of the normal cache.
        checked = {"NUMBA_BOUNDSCHECK": "1", "RTPROC_CACHE_DIR": f"{cache_folder()}-checked"}
        command = [sys.executable, "-u", "-m", "benchmarks.fuzz", *sys.argv[1:]]
        return subprocess.run(command, env=os.environ | checked, check=False).returncode
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)  # A user would see these on the terminal.
    folder = Path(tempfile.mkdtemp(prefix="rtproc-fuzz-"))
    print(f"Inputs that fail are kept in {folder}.")
    findings = sum(
        fuzz(name, chosen.seconds, chosen.seed, folder) for name in chosen.names or PARSERS
    )
    if not findings:
        folder.rmdir()
    return int(findings > 0)


if __name__ == "__main__":
    sys.exit(main())
