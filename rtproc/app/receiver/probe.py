"""`rtproc probe`: what the sources send, and what is missing for a position."""

import asyncio
import datetime
import statistics
from collections import defaultdict, deque
from urllib.parse import quote

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console import verdict
from rtproc.app.console.terminal import printable
from rtproc.app.station.job import on_signal
from rtproc.app.station.wiring import link_options, open_session
from rtproc.app.warm_up import warm_up
from rtproc.engine.engine import Inlet
from rtproc.engine.totals import Totals
from rtproc.formats.dump.titles import UNKNOWN, title_of
from rtproc.formats.tally import Tally
from rtproc.formats.unread import name_unread_messages
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM, SYSTEM_NAMES
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.gnss.time import iso_text
from rtproc.streams import ntrip
from rtproc.streams.addresses import Ntrip, Serial, parse_source
from rtproc.streams.baud import find_baud

_ANY_DATE = datetime.date(2020, 1, 8)
_LISTED_WARNINGS = 10


def probe_sources(configuration: Configuration, seconds: float) -> str:
    addresses = [parse_source(text, whole_caster=True) for text in configuration.sources]
    if casters := [each for each in addresses if isinstance(each, Ntrip) and not each.path]:
        return "\n".join(
            printable(line) for each in casters for line in _mountpoints(each, configuration)
        )
    probe, found = _Probe(configuration), []
    warm_up(load=probe.session.is_live, quiet=configuration.quiet)
    sources = list(configuration.sources)
    for number, address in enumerate(addresses):
        if isinstance(address, Serial) and (baud := asyncio.run(find_baud(address))):
            sources[number] = f"serial://{quote(address.port)}?baud={baud}"
            found.append(f"Baud rate    {baud}; write the source as {sources[number]}")
    if found:
        probe = _Probe(
            configuration := msgspec.structs.replace(configuration, sources=tuple(sources))
        )
    try:
        asyncio.run(probe.listen(seconds))
    except RtprocError:
        if not probe.undated:
            raise
    undated = probe.undated
    if undated and not probe.session.may_pause:  # All but the date can be told without one.
        probe = _Probe(msgspec.structs.replace(configuration, date=_ANY_DATE))
        asyncio.run(probe.listen(seconds))
    tallies = [inlet.decoder.tally for inlet in probe.session.engine.inlets]
    if not any(tally.messages or tally.unused for tally in tallies):
        silence = _silence(seconds) if probe.session.is_live else "It holds no GNSS message."
        raise RtprocError(probe.warnings[-1] if probe.warnings else silence)
    return "\n".join(map(printable, found + probe.report(undated)))


def _mountpoints(caster: Ntrip, configuration: Configuration) -> list[str]:
    try:
        found = asyncio.run(ntrip.mountpoints(caster, link_options(configuration).login))
    except RtprocError as error:
        raise RtprocError(f"{caster}: {error}") from None
    if not found:
        raise RtprocError(f"{caster} lists no mountpoint; check the port, and ask for the name.")
    rows = [("Mountpoint", "Format", "Systems", "Place")]
    rows += [
        (each.name, each.format, each.systems, each.place + " (needs GGA)" * each.needs_gga)
        for each in found
    ]
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _silence(seconds: float) -> str:
    return (
        f"No GNSS message came in {seconds:g} s; check the baud rate, "
        "or give --gga if a caster needs a GGA."
    )


class _Probe:
    def __init__(self, configuration: Configuration) -> None:
        self.session = open_session(msgspec.structs.replace(configuration, once=True))
        self.warnings: list[str] = []
        self._totals = Totals(self.session.engine)
        self._signals: set[tuple[int, int]] = set()
        self._with_orbit: set[int] = set()
        self._intervals_ns: deque[int] = deque(maxlen=101)

    @property
    def undated(self) -> bool:
        return any(inlet.decoder.undated_observations for inlet in self.session.engine.inlets)

    async def listen(self, seconds: float) -> None:
        on_signal(self.session.stop)
        if self.session.is_live:
            asyncio.get_running_loop().call_later(seconds, self.session.stop)
        async for result in self.session.results():
            if isinstance(result, Epoch):
                if self._totals.latest:
                    self._intervals_ns.append(result.time_ns - self._totals.latest.time_ns)
                self._totals.add_epoch(result)
                self._signals.update(result.observations[["satellite", "signal"]].tolist())
                self._with_orbit.update(result.ephemerides["satellite"].tolist())
            elif self._is_worth_listing(result):
                is_unused = result.details["cause"] == "unused"
                self.warnings.append(result.placed_message if is_unused else result.message)

    def _is_worth_listing(self, event: Event) -> bool:
        """What a source's own lines or the verdict say is not said twice."""
        cause, sources = (
            event.details.get("cause"),
            {each.name for each in self.session.engine.inlets},
        )
        if cause == "no_position" or (cause == "unused" and event.place in sources):
            return False
        return event.kind == "warning" or cause == "date_assumed"

    def report(self, undated: bool) -> list[str]:
        engine, totals = self.session.engine, self._totals
        lines = [line for inlet in engine.inlets for line in _source_lines(inlet)]
        if totals.latest:
            lines += self._observation_lines(totals.latest, undated)
        for facts in engine.status.sbas_heard():
            place = f" at {facts['longitude_deg']}° east" if facts["longitude_deg"] else ""
            lines.append(
                f"SBAS         {facts['name']}{place}, types {' '.join(facts['messages'])}"
            )
        lines += [f"Warning      {text}" for text in self.warnings[:_LISTED_WARNINGS]]
        if position_m := totals.mean_position_m:
            mean = ",".join(f"{value_m:.2f}" for value_m in position_m)
            modes = ", ".join(f"{count} {mode}" for mode, count in totals.modes.most_common())
            lines.append(f"Position     {totals.fixes} fixes ({modes}), mean {mean}")
        return lines + [f"Missing      {text}" for text in self._missing(undated)]

    def _observation_lines(self, epoch: Epoch, undated: bool) -> list[str]:
        span = (
            ""
            if undated
            else f", {iso_text(self._totals.first_ns)} to {iso_text(epoch.time_ns)} GPS"
        )
        interval = (
            f", every {statistics.median(self._intervals_ns) * 1e-9:.4g} s"
            if self._intervals_ns
            else ""
        )
        lines = [f"Epochs       {self._totals.epochs}{interval}{span}"]
        station = epoch.station
        for title, text in (
            ("Marker", station.marker),
            ("Receiver", f"{station.receiver} {station.firmware}"),
            ("Antenna", station.antenna),
        ):
            lines += [f"{title:13}{text}"] * bool(text.strip())
        if station.antenna_position_m:
            lines.append(
                "Station      "
                + ",".join(f"{value_m:.3f}" for value_m in station.antenna_position_m)
            )
        members: defaultdict[int, set[tuple[int, int]]] = defaultdict(set)
        for satellite, signal in self._signals:
            members[satellite // PER_SYSTEM].add((satellite, signal))
        for system, pairs in sorted(members.items()):
            satellites = {satellite for satellite, _ in pairs}
            names = " ".join(
                SIGNAL_NAMES[system][signal] for signal in sorted({signal for _, signal in pairs})
            )
            orbits = (
                f"{len(satellites & self._with_orbit)} with ephemerides"
                if HAS_ORBITS[system]
                else "published only"
            )
            lines.append(
                f"{SYSTEM_NAMES[system]:13}{len(satellites)} tracked, {orbits}; signals {names}"
            )
        return lines

    def _missing(self, undated: bool) -> list[str]:
        engine, totals = self.session.engine, self._totals
        if not totals.epochs:
            return [verdict.why_no_epochs(engine)]
        missing = ["The date; give the day of the recording with --date YYYY-MM-DD."] * undated
        if not totals.fixes:
            missing.append(verdict.why_no_fixes(engine, totals))
            missing += [
                "Perhaps only time: ephemerides can take a minute, so try --seconds 90."
            ] * self.session.is_live
        return missing or ["Nothing that a position needs."]


def _source_lines(inlet: Inlet) -> list[str]:
    tally = inlet.decoder.tally
    lines = [
        f"Source       {inlet.name}",
        f"  Format     {', '.join(tally.layers) or 'unknown'}; {tally.bytes} bytes",
    ]
    lines += _message_lines(tally)
    if damaged := tally.damaged + tally.skipped_bytes:
        damaged -= tally.skipped_bytes
        lines.append(
            f"  Skipped    {damaged} damaged frames or records, "
            f"{tally.skipped_bytes} bytes outside frames"
        )
    name_unread_messages(tally, 0)  # Those of the last seconds.
    return lines + [f"  Not used   {what}; {reason}." for what, reason in tally.unused.items()]


def _message_lines(tally: Tally) -> list[str]:
    """A line for each type that has a name, and one for the others of each protocol."""
    rows: list[tuple[str, str, str]] = []
    unknown: defaultdict[str, list[str]] = defaultdict(list)
    for (protocol, kind), count in tally.messages.items():
        name, words = title_of(protocol, kind)
        if words == UNKNOWN:
            unknown[protocol].append(f"{name} ({count})")
        else:  # The summary and the notes know some types only by their number.
            rows.append((protocol, f"{name} ({count})", words + f" [{kind}]" * (name != str(kind))))
    width = max((len(counted) for _, counted, _ in rows), default=0)
    lines = [(protocol, 0, f"{counted:{width}}  {words}") for protocol, counted, words in rows]
    lines += [
        (protocol, 1, f"Unknown types: {', '.join(sorted(kinds))}")
        for protocol, kinds in unknown.items()
    ]
    return [f"  {protocol:11}{text}" for protocol, _, text in sorted(lines)]
