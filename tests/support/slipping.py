"""Adds slips, gaps and outliers to real data, and scores what comes out against the original."""

import copy
import functools
from collections import Counter
from dataclasses import dataclass, field

import msgspec
import numpy as np

from rtproc import Engine, Epoch, Settings
from rtproc.batch.repair.record import PhaseRecord
from rtproc.batch.repair.second_pass import second_pass
from rtproc.formats.dating import TimeHints
from rtproc.formats.rinex.editor import RinexEditor
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.records import Observations, RinexText
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.signals import BANDS
from tests.support.running import Results, as_rinex, decode

PATTERNS = ((1, 0), (0, 1), (1, 1), (5, 4), (9, 7), (77, 60), (4, 3), (2, 2), (-1234, 987))


@functools.lru_cache(maxsize=32)
def _records(path):
    return decode(path.read_bytes())


class Station:
    """Real records, which each trial copies and alters."""

    def __init__(self, paths, every=1, keep=None, epochs=None, **settings):
        self.settings = Settings(**settings)
        records = [record for path in paths for record in _records(path)]
        self._others = [each for each in records if not isinstance(each, Observations)]
        self._epochs = [each for each in records if isinstance(each, Observations)][:epochs:every]
        if keep:
            kept = (Observations(each.time_ns, each.rows[keep(each.rows)]) for each in self._epochs)
            self._epochs = [each for each in kept if len(each.rows)]
        self.clean = self.run(self.fresh())

    def fresh(self):
        return [Observations(each.time_ns, each.rows.copy()) for each in self._epochs]

    def records(self, epochs):
        others = map(copy.copy, self._others)
        return sorted([*others, *epochs], key=lambda record: record.time_ns)

    def _engine(self, epochs, **changes):
        engine = Engine(msgspec.structs.replace(self.settings, **changes))
        engine.add_inlet("records").lane.queue += (
            [each] if isinstance(each, Observations) else each for each in self.records(epochs)
        )
        return engine

    def run(self, epochs, **changes):
        engine = self._engine(epochs, **changes)
        return Results(engine=engine).add(engine.drain())

    def repair(self, epochs, gaps=False, bursts=False):
        """What `rtproc repair` writes, read back."""
        engine, record, measured = self._engine(epochs, apply=()), PhaseRecord(), []
        for result in engine.drain():
            if isinstance(result, Epoch):
                record.add(result, engine.status.tables)
                measured.append(result)
        outcome = second_pass(record, gaps, bursts)
        editor, decoder = (
            RinexEditor(outcome.edits, [], range(2**62)),
            SourceDecoder(TimeHints(), keeps_text=True),
        )
        texts = [each for each in decoder.feed(as_rinex(measured)) if isinstance(each, RinexText)]
        data = b"".join(piece for text in texts for piece in editor.rewrite(text))
        return Results(decode(data, Observations), outcome.events)

    def steady(self, least_deg=15.0, least_lock_s=0.0):
        """By epoch: satellites above an elevation whose phases ran on by themselves."""
        troubled = {
            (event.time_ns, parse_satellite(event.details["satellite"]))
            for event in self.clean.events
            if event.kind in ("slip", "outlier", "bridged")
        }
        found = []
        for epoch in self.clean.epochs:
            sky, rows = epoch.satellites, epoch.observations
            locked = np.isfinite(rows["phase_cycles"]) & (rows["lock_time_s"] > least_lock_s)
            has = [
                set(rows["satellite"][locked & (is_low(rows) == low)].tolist()) for low in (0, 1)
            ]
            high = (sky["elevation_rad"] > np.radians(least_deg)) & (sky["orbit_status"] == 0)
            found.append(
                [
                    satellite
                    for satellite in sky["satellite"][high].tolist()
                    if satellite in has[0]
                    and (satellite in has[1] or not has[1])
                    and (epoch.time_ns, satellite) not in troubled
                ]
            )
        return found


def is_low(rows):
    """Of the lower bands."""
    bands, systems = BANDS[rows["satellite"] // 64, rows["signal"]], rows["satellite"] // 64
    return (bands != 1) & ~((systems == 3) & (bands == 2))


def add_slips(epochs, slips):
    """`slips` maps (epoch number, satellite) to cycles on the upper and on the lower bands."""
    by_epoch, totals = {}, np.zeros((448, 2))
    for (number, satellite), cycles in slips.items():
        by_epoch.setdefault(number, []).append((satellite, cycles))
    for number, epoch in enumerate(epochs):
        for satellite, cycles in by_epoch.get(number, ()):
            totals[satellite] += cycles
        epoch.rows["phase_cycles"] += totals[epoch.rows["satellite"], is_low(epoch.rows) * 1]
    return epochs


def random_slips(steady, chance, per_epoch=1.0, patterns=PATTERNS, first=20):
    """Some epochs have none and others several, and a fifth recur in the next epoch."""
    slips = {}
    for number, satellites in list(enumerate(steady))[first:]:
        count = min(chance.poisson(per_epoch), max(len(satellites) // 3, 1), len(satellites))
        again = [s for s in satellites if (number - 1, s) in slips and chance.random() < 0.2]
        for satellite in {*chance.choice(satellites, count, replace=False).tolist(), *again}:
            slips[number, satellite] = np.array(chance.choice(patterns)) * chance.choice((-1, 1))
    return slips


@dataclass
class Score:
    counts: Counter = field(default_factory=Counter)
    cases: list = field(default_factory=list)

    def share(self, *outcomes):
        added = sum(self.counts[name] for name in ("repaired", "reset", "missed", "wrong"))
        return sum(self.counts[name] for name in outcomes) / added

    @property
    def found(self):
        return self.share("repaired", "reset", "wrong")


def phases(epoch):
    rows = epoch.observations if isinstance(epoch, Epoch) else epoch.rows
    columns = (
        rows[name].tolist() for name in ("satellite", "signal", "phase_cycles", "indicators")
    )
    return {
        (one, signal): (value, flags & 1)
        for one, signal, value, flags in zip(*columns, strict=True)
        if value == value
    }


def score(clean_epochs, epochs, slips, result=None):
    """A published arc must differ from the clean run's by a constant, or be flagged."""
    result, offsets, open_cases = result or Score(), {}, {}
    for number, (clean, epoch) in enumerate(zip(clean_epochs, epochs, strict=True)):
        theirs, ours, outcomes = phases(clean), phases(epoch), {}
        for key in theirs.keys() - ours.keys():
            if theirs[key][1]:
                offsets.pop(key, None)
        for key, (value, flagged) in ours.items():
            if key in theirs:
                offset, was = value - theirs[key][0], offsets.get(key)
                offsets[key] = offset
                if flagged and not theirs[key][1]:
                    outcomes.setdefault(key[0], set()).add("reset")
                elif (
                    not (flagged or theirs[key][1]) and was is not None and abs(offset - was) > 0.25
                ):
                    outcomes.setdefault(key[0], set()).add(round(offset - was))
        withheld = {key[0] for key in theirs.keys() - ours.keys()}
        open_cases |= {one: slips[number, one] for one, _ in theirs if (number, one) in slips}
        for satellite in (open_cases.keys() | outcomes.keys()) & {one for one, _ in ours}:
            seen, cycles = outcomes.get(satellite, set()), open_cases.get(satellite)
            if satellite in withheld and not seen:
                continue
            open_cases.pop(satellite, None)
            if steps := seen - {"reset"}:
                unseen = cycles is not None and steps <= set(np.ravel(cycles).tolist())
                name = "missed" if unseen and "reset" not in seen else "wrong"
            else:
                name = ("reset" if seen else "repaired") if cycles is not None else "needless"
            result.counts[name] += 1
            result.cases += [(name, number, satellite, cycles, seen)] * (name != "repaired")
    return result


def random_gaps(steady, chance, length, everywhere=False, first=60):
    """Slips behind gaps of `length` epochs: (the epoch after, satellite) to cycles."""
    slips = {}
    spacing = 3 * length + 20 if everywhere else length // 2 + 3
    busy_until = Counter()
    for start in range(first, len(steady) - length - 1, spacing + 1):
        lasting = set.intersection(*map(set, steady[start - 1 : start + length + 1]))
        free = sorted(one for one in lasting if busy_until[one] < start)
        for satellite in free if everywhere else chance.permutation(free)[:1].tolist():
            slips[start + length, satellite] = chance.integers(-9, 10, 2)
            busy_until[satellite] = start + 2 * length + 20
    return slips


def with_gaps(epochs, slips, length, everywhere=False):
    """With `everywhere` the epochs are left out, and every other satellite slips too."""
    chance, ends, slips = np.random.default_rng(0), {end for end, _ in slips}, dict(slips)
    if everywhere:
        for end in ends:
            for satellite in np.unique(epochs[end].rows["satellite"]).tolist():
                slips.setdefault((end, satellite), chance.integers(-9, 10, 2))
    for end, satellite in slips:
        for epoch in epochs[end - length : end]:
            epoch.rows = epoch.rows[epoch.rows["satellite"] != satellite]
    return [epoch for epoch in add_slips(epochs, slips) if len(epoch.rows)], slips


def gap_score(station, chance, length, everywhere=False, run=None):
    slips = random_gaps(station.steady(), chance, length, everywhere)
    epochs, all_slips = with_gaps(station.fresh(), slips, length, everywhere)
    published = (run or station.run)(epochs).epochs
    by_time, clean = {epoch.time_ns: epoch for epoch in published}, station.clean.epochs
    nothing = Observations(0, epochs[0].rows[:0])
    result = score(clean, [by_time.get(epoch.time_ns, nothing) for epoch in clean], all_slips)
    failed = sum((number, one) in slips for _, number, one, *_ in result.cases)
    return 1 - failed / len(slips), result.counts["wrong"] + result.counts["missed"], len(slips)


def with_burst(epochs, satellite, span, chance, size_cycles=0.5):
    for epoch in epochs[span]:
        own = epoch.rows["satellite"] == satellite
        epoch.rows["phase_cycles"][own] += chance.uniform(-size_cycles, size_cycles, own.sum())
    return epochs


def synthetic_errors_m(station, seconds, burst):
    """By satellite: of L1 phases that were withheld or spoilt, and then filled or smoothed."""
    chance, steady, epochs = np.random.default_rng(2), station.steady(), station.fresh()
    spans, clean = {}, station.clean.epochs
    for number, satellite in enumerate(sorted(set.intersection(*map(set, steady[200:])))):
        spans[satellite] = span = slice(start := 900 + 150 * number % 1500, start + seconds)
        if burst:
            with_burst(epochs, satellite, span, chance)
        for epoch in epochs[span] * (not burst):
            epoch.rows = epoch.rows[epoch.rows["satellite"] != satellite]
    published, errors_m = station.repair(epochs, gaps=True, bursts=True).epochs, {}
    for satellite, span in spans.items():
        wide, key = slice(span.start - 1, span.stop), (satellite, 0)
        cycles = np.array(
            [
                phases(ours).get(key, [np.nan])[0] - phases(theirs)[key][0]
                for ours, theirs in zip(published[wide], clean[wide], strict=True)
            ]
        )
        errors_m[satellite] = 0.19 * (cycles[1:] - cycles[0])
    return errors_m


def slipped_rinex(text, slips):
    """`add_slips` for the text of a RINEX 3 file of GPS and GLONASS."""
    header, *epochs = text.split(b"\n>")
    types, totals = {}, np.zeros((448, 2))
    for line in header.decode("latin-1").splitlines():
        if "SYS / # / OBS TYPES" in line:
            types.setdefault(line[0].strip() or next(reversed(types)), []).extend(
                line[6:60].split()
            )

    def shifted(line):
        for place, kind in enumerate(types[chr(line[0])]):
            cycles = totals[parse_satellite(line[:3].decode()), int(kind[1] != "1")]
            if kind[0] == "L" and cycles and (field := line[(at := 3 + 16 * place) :][:14]).strip():
                line = b"%b%14.3f%b" % (line[:at], float(field) + cycles, line[at + 14 :])
        return line

    for number, epoch in enumerate(epochs):
        for satellite in (one for at, one in slips if at == number):
            totals[satellite] += slips[number, satellite]
        first, *lines = epoch.splitlines()
        epochs[number] = b"\n".join([first, *(shifted(x) if x[0] in b"GR" else x for x in lines)])
    return b"\n>".join([header, *epochs]) + b"\n"
