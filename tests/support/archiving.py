"""Ways to make an archive, and to read one."""

import hatanaka

from rtproc import Engine, Settings
from rtproc.engine.originals import EVERY_SYSTEM, Originals
from rtproc.streams.rinex_archive.folder import RinexFolder
from rtproc.streams.rinex_archive.options import RinexOptions
from tests.support import rtklib
from tests.support.running import feed


def archived(folder, *sources, **options):
    """The texts by file name."""
    return {path.name: text_of(path) for path in write_archive(folder, *sources, **options)}


def write_archive(folder, *sources, bulk=True, piece_bytes=32_768, settings=None, **options):
    """As `convert` does, or without `bulk` as a run does."""
    engine, chosen = Engine(Settings(**(settings or {}))), RinexOptions(**options)
    sink = RinexFolder(folder, chosen, (), False, lambda _: None)
    originals = Originals(engine.settings, chosen.interval_ns, EVERY_SYSTEM, False, sink.add)
    engine.keep_originals(originals, only=bulk)
    list(feed(engine, sources, piece_bytes))
    originals.finish()
    sink.end()
    return [path for path, _ in sink.finish_ended()]


def text_of(path):
    data = path.read_bytes()
    is_plain = path.suffix == ".rnx"
    return (data if is_plain else hatanaka.decompress(data)).decode("latin-1").replace("\r", "")


def only(texts, kind):
    """The one file of a kind, which is MO or MN."""
    (text,) = [text for name, text in texts.items() if f"_{kind}." in name]
    return text


def texts_in(folder):
    return {path.name: text_of(path) for path in sorted(folder.glob("*_M[ON].*"))}


def header(text):
    """By label, the texts of its lines."""
    lines = {}
    for line in text.partition("END OF HEADER")[0].splitlines():
        if line[60:].strip():
            lines.setdefault(line[60:].strip(), []).append(line[:60].rstrip())
    return lines


def body(text):
    return [line.rstrip() for line in text.partition("END OF HEADER")[2].splitlines()[1:]]


def epochs(texts):
    found = {}
    for name, text in texts.items():
        found |= rtklib.read_observations(text) if "_MO." in name else {}
    return found


def ephemerides(text):
    """A RINEX 3 file's, as {first 23 columns: [the numbers of each such record]}."""
    found, values = {}, []
    for line in body(text):
        if line[0] != " ":
            found.setdefault(line[:3] + line[3:23].replace("  ", " 0"), []).append(values := [])
        fields = [line[start : start + 19].replace("D", "E").strip() for start in range(4, 80, 19)]
        values += [float(field or 0) for field in fields[line[0] != " " :]]
    return found
