"""The `hwsim` command."""

import contextlib
import datetime
import math
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from hwsim.scenario import CLOCK_FAULTS, CLOCKS, DRIVES, Base, Scenario
from hwsim.trouble_options import TroubleType
from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, Spoofing, TagFault
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import SECOND_NS, from_unix, iso_text, to_datetime
from rtproc.gnss.version import __version__

if TYPE_CHECKING:
    from hwsim.simulation import Burst

_UNITS_S = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


def _seconds(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if (match := re.fullmatch(r"(\d+\.?\d*) *([smhd]?)", text.strip())) and float(match[1]):
        return float(match[1]) * _UNITS_S[match[2]]
    raise click.BadParameter("give seconds, or a span such as 90m, 6h or 1d.")


def _place(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> tuple[float, ...] | None:
    with contextlib.suppress(ValueError):
        latitude, longitude, height = map(float, (text or "").split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 360 and -500 <= height <= 20_000:
            return latitude, longitude, height
    if text is None:
        return None
    raise click.BadParameter(
        "give latitude and longitude in degrees and height in metres, as in 55.8,37.5,190."
    )


def _time(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(text or "")
        if 2000 <= moment.year <= 2090 and not moment.tzinfo:
            return moment
    if text is None:
        return None
    raise click.BadParameter("give a GPS time from 2000 to 2090, as in 2025-06-11T06:00:00.")


def _systems(_context: click.Context, _option: click.Parameter, text: str) -> str:
    letters = set(text.upper()) - set(", ")
    if not letters or letters - set("GREC"):
        raise click.BadParameter("give some of G, R, E and C, as in G,R.")
    return "".join(letter for letter in "GREC" if letter in letters)


def _hours(_context: click.Context, _option: click.Parameter, hours: float) -> float:
    if not 0 < hours <= 744:
        raise click.BadParameter("give more than 0 and at most 744.")
    return hours


class _Within(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, option: Any, context: Any) -> float:
        if math.isnan(number := super().convert(value, option, context)):
            self.fail("give a number.", option, context)
        return number


def _trouble_option(trouble: type, summary: str, *names: str, multiple: bool = False) -> Any:
    kind = TroubleType(trouble)
    return click.option(*names, type=kind, multiple=multiple, help=f"{summary} Keys: {kind.keys}.")


def _scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    rate, log = click.FloatRange(0, 36_000), click.File("w", encoding="ascii", lazy=False)
    for option in reversed(
        (
            click.option(
                "--format",
                "protocol",
                type=click.Choice(["ubx", "rtcm"]),
                default="ubx",
                show_default=True,
            ),
            click.option(
                "--seed",
                type=click.IntRange(0),
                help="The same seed gives the same bytes. Default 1.",
            ),
            click.option(
                "--hardware-seed",
                type=click.IntRange(0),
                help="Of the receiver's channel biases, to keep them under another --seed.",
            ),
            click.option(
                "--start", callback=_time, metavar="TIME", help="GPS time of the first epoch."
            ),
            click.option(
                "--duration",
                "duration_s",
                callback=_seconds,
                metavar="SPAN",
                help="Seconds, or 90m, 6h, 1d.",
            ),
            click.option(
                "--interval",
                "interval_s",
                type=click.FloatRange(0.05, 60),
                help="Seconds between epochs. Default 1.",
            ),
            click.option(
                "--place", callback=_place, metavar="LAT,LON,HEIGHT", help="Default: Moscow."
            ),
            click.option(
                "--moving",
                "speed_m_s",
                type=click.FloatRange(0, 100),
                help="Metres a second, round a circle.",
            ),
            click.option(
                "--drive",
                type=click.Choice(DRIVES),
                help="A cheap receiver on a car, among buildings or under an open sky.",
            ),
            click.option(
                "--multipath",
                type=click.FloatRange(0, 100),
                help="Times the usual error of the code. Default 1.",
            ),
            click.option(
                "--clock", type=click.Choice(CLOCKS), help="Default: rubidium; on a drive, quartz."
            ),
            click.option(
                "--clock-fault",
                type=click.Choice(CLOCK_FAULTS),
                help="After an hour, or half-way: 10 ns, 1e-10 in frequency, or a fall to quartz.",
            ),
            click.option(
                "--leap-second",
                type=click.IntRange(-1, 1),
                help="Add a second to UTC (1), or take one away (-1), at its next midnight.",
            ),
            click.option("--time-pulse", is_flag=True, help="Send UBX TIM-TP every second."),
            click.option(
                "--slips", "slips_per_hour", type=rate, help="Unflagged slips an hour. Default 6."
            ),
            click.option(
                "--gaps", "gaps_per_hour", type=rate, help="Satellite outages an hour. Default 2."
            ),
            click.option(
                "--clock-jumps",
                "clock_jumps_per_hour",
                type=rate,
                help="Millisecond jumps an hour. Default 0.",
            ),
            _trouble_option(Jamming, "Weaker and noisier signals.", "--jamming"),
            _trouble_option(Spoofing, "A drag of time or position.", "--spoofing"),
            _trouble_option(
                SatelliteFault,
                "Satellites' clocks go wrong; may be repeated.",
                "--satellite-fault",
                "satellite_faults",
                multiple=True,
            ),
            _trouble_option(TagFault, "Wrong time tags.", "--tag-fault"),
            _trouble_option(AntennaMove, "The antenna is moved.", "--antenna-move"),
            _trouble_option(Base, "A reference receiver too, as in km=5.", "--base"),
            click.option("--base-truth", type=log, help="Write the base's truth here."),
            click.option(
                "--sbas/--no-sbas",
                default=True,
                help="Send SDCM-style messages. RTCM cannot carry them.",
            ),
            click.option("--ssr", is_flag=True, help="With RTCM, send SSR orbits and clocks."),
            click.option(
                "--phase-biases",
                is_flag=True,
                help="With --ssr, delay the satellites' carriers and send GPS's biases, for PPP.",
            ),
            click.option("--truth", type=log, help="Write the truth here, as JSON lines."),
            click.option("--sbas-log", type=log, help="Write the SBAS messages here too."),
        )
    ):
        command = option(command)
    return command


def _bursts(
    protocol: str,
    sbas: bool,
    truth: TextIO | None,
    sbas_log: TextIO | None,
    base: Base | None,
    base_truth: TextIO | None,
    **choices: Any,
) -> Iterator[tuple[bool, "Burst"]]:
    """Each with whether it is the base's."""
    from hwsim.pair import simulate_pair
    from hwsim.simulation import simulate

    if choices["ssr"] and protocol != "rtcm":
        raise click.UsageError("--ssr needs --format rtcm.")
    if choices["phase_biases"] and (base or not choices["ssr"]):
        raise click.UsageError("--phase-biases needs --ssr, and does not go with --base.")
    if choices["drive"] and choices["speed_m_s"]:
        raise click.UsageError("Give --drive or --moving, not both.")
    if protocol != "ubx" and any(c and c.flags for c in (choices["jamming"], choices["spoofing"])):
        raise click.UsageError("The receiver's flags need --format ubx.")
    scenario = Scenario(**{name: value for name, value in choices.items() if value is not None})
    if base_truth and not base:
        raise click.UsageError("--base-truth needs --base.")
    if base and base.common_clock and base.interval_s not in (None, scenario.interval_s):
        raise click.UsageError("A base with a common clock has the rover's interval.")
    if base and not -500 <= scenario.place[2] + base.up_m <= 20_000:
        raise click.UsageError("The base's height must be from -500 to 20000 m; change up_m.")
    sbas = sbas and (protocol == "ubx" or sbas_log is not None)
    for is_base, burst in (
        simulate_pair(scenario, base, protocol, sbas).merged()
        if base
        else ((False, burst) for burst in simulate(scenario, protocol, sbas))
    ):
        own_truth = base_truth if is_base else truth
        for file, text in ((own_truth, burst.truth), (sbas_log, burst.sbas_log)):
            if file:
                file.write(text)
                file.flush()
        yield is_base, burst


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hwsim")
def commands() -> None:
    """A simulated dual-frequency GPS and GLONASS receiver, with SDCM-style corrections.

    \b
    hwsim serve --pty --ntrip 2101
    """


@commands.command()
@click.option(
    "--output",
    type=click.File("wb"),
    required=True,
    help="The receiver's bytes; - is standard output.",
)
@click.option("--base-output", type=click.File("wb"), help="The bytes of the --base.")
@_scenario_options
def record(output: Any, base_output: Any, **options: Any) -> None:
    """Write a recording, of an hour unless told otherwise.

    \b
    hwsim record --duration 6h --interval 30 --output receiver.ubx
    """
    if bool(base_output) != bool(options["base"]):
        raise click.UsageError("Give --base and --base-output together.")
    for is_base, burst in _bursts(**options):
        (base_output if is_base else output).write(burst.data)


@commands.command()
@click.option("--pty", is_flag=True, help="Be a serial port.")
@click.option(
    "--tcp",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="Be a TCP server; 0 takes a free port.",
)
@click.option(
    "--ntrip",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="Be a caster, with the mountpoint SIM.",
)
@click.option(
    "--base-ntrip",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="The caster of the --base. Default: a free port.",
)
@click.option("--login", metavar="USER:PASSWORD", help="What the caster asks for.")
@click.option(
    "--speed",
    type=click.FloatRange(0),
    default=1.0,
    help="Times real time; 0 is as fast as it is read.",
)
@click.option(
    "--wait-for",
    type=click.IntRange(0),
    metavar="N",
    help="Start once N clients are there. Default: 1 at speed 0.",
)
@_scenario_options
def serve(
    pty: bool,
    tcp: int | None,
    ntrip: int | None,
    base_ntrip: int | None,
    login: str | None,
    speed: float,
    wait_for: int | None,
    **options: Any,
) -> None:
    """Be a live receiver on loopback.

    It runs from now and without end unless told otherwise. Each address is printed on a line of
    standard output, ready for `rtproc run`.

    \b
    hwsim serve --pty --ntrip 2101
    """
    import asyncio
    import time

    from hwsim.server import Outlets, Server

    if not pty and ntrip is None:
        tcp = tcp or 0
    if wait_for is None:
        wait_for = int(not speed and not pty)
    now_s = int(time.time())
    is_true_time = not (options["start"] or wait_for) and speed == 1
    options["start"] = options["start"] or to_datetime(from_unix(now_s * 10**9))
    options["duration_s"] = options["duration_s"] or math.inf
    if base_ntrip is not None and not options["base"]:
        raise click.UsageError("--base-ntrip needs --base.")
    rover = Server(Outlets(pty, tcp, ntrip, login, speed, wait_for, now_s * is_true_time))
    base = options["base"] and Server(
        Outlets(ntrip_port=base_ntrip or 0, login=login, speed=speed, awaited_clients=wait_for)
    )
    asyncio.run(rover.run_with(base, _bursts(**options), click.echo))


@commands.command()
@click.argument("sources", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--output", required=True, metavar="FILE", help="The SBAS log; - is standard output.")
@click.option("--prn", type=click.IntRange(120, 158), default=141, show_default=True)
def corrections(sources: tuple[Path, ...], output: str, prn: int) -> None:
    """Write SDCM-style messages for a real day.

    They are precise less broadcast. It needs navigation, SP3 and ANTEX files, and uses clock,
    bias and IONEX files too.

    \b
    hwsim corrections brdc.rnx.gz orbits.sp3 igs20.atx --output day.sbs
    """
    from hwsim.corrections.service import Service
    from hwsim.sources import read_sources

    def warn(text: str) -> None:
        click.echo(f"Warning: {text}", err=True)

    if os.path.realpath(output) in map(os.path.realpath, sources):
        raise click.UsageError(f"{output} is a source; choose another --output.")
    service = Service(read_sources(sources, warn), warn)
    with click.open_file(output, "w", "ascii", atomic=output != "-") as file:
        file.writelines(service.log_lines(prn))
    sky = service.constellation
    start, end = (iso_text(time_s * SECOND_NS)[:16] for time_s in (sky.start_s, sky.end_s))
    grid = "a worldwide grid" if service.grid else "no grid, which needs IONEX"
    click.echo(f"{len(sky.satellites)} satellites from {start} to {end}, with {grid}.", err=True)


@commands.command()
@click.argument("sources", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--stations", type=click.IntRange(1, 5000), required=True, help="How many.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="Folder for RINEX, SINEX and truth.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=1,
    help="The same seed gives the same bytes. Default 1.",
)
@click.option(
    "--interval",
    "interval_s",
    type=click.IntRange(1, 3600),
    default=30,
    help="Seconds between epochs. Default 30.",
)
@click.option("--hours", callback=_hours, default=24.0, help="Length of the span. Default 24.")
@click.option(
    "--start",
    callback=_time,
    metavar="TIME",
    help="GPS time of the first epoch. Default: midnight of the sources' day.",
)
@click.option("--systems", callback=_systems, default="G,R", metavar="G,R,E,C", help="Default G,R.")
@click.option("--hourly", is_flag=True, help="A file for each station and hour.")
def network(sources: tuple[Path, ...], out: Path, **choices: Any) -> None:
    """Write RINEX and truth for a worldwide network.

    It needs real SP3 and IONEX files, and uses clock, ANTEX, SINEX, ERP and navigation files too.

    \b
    hwsim network orbits.sp3 map.inx igs20.atx --stations 100 --out network
    """
    from hwsim.network.folder import write_network
    from hwsim.network.plan import Plan

    for number in (signal.SIGINT, signal.SIGTERM):  # Unlike a receiver, it has an end to reach.
        signal.signal(number, lambda *_: sys.exit("Stopped; the network is not whole."))
    write_network(sources, Plan(**choices), out, lambda text: click.echo(text, err=True))


@commands.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="A new folder for observations, products, configurations and truth.",
)
@click.option(
    "--seed", type=click.IntRange(0), help="The same seed gives the same data. Default 1."
)
@click.option("--start", callback=_time, metavar="TIME", help="GPS time of the first epoch.")
@click.option(
    "--duration", "duration_s", callback=_seconds, metavar="SPAN", help="Such as 6h. Default 1d."
)
@click.option(
    "--interval", "interval_s", type=click.IntRange(1, 3600), help="In seconds. Default 30."
)
@click.option("--systems", callback=_systems, default="G,R", metavar="G,R,E,C", help="Default G,R.")
@click.option("--km", type=_Within(0, 20_000), help="Between the two. Default 1000.")
@click.option("--clock", type=click.Choice(CLOCKS), help="Of both. Default: maser.")
@click.option(
    "--scale-step",
    "scale_step_ns",
    type=_Within(-1e6, 1e6),
    metavar="NS",
    help="Of the products' time scale, at each midnight. Default 0.",
)
def laboratories(out: Path, **choices: Any) -> None:
    """Write two time laboratories with known clocks and delays.

    \b
    hwsim laboratories --duration 2d --out labs
    """
    from hwsim.laboratories.folder import Campaign, write_laboratories

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit("Stopped; the folder is not whole."))
    campaign = Campaign(**{name: value for name, value in choices.items() if value is not None})
    write_laboratories(campaign, out)
    click.echo(f"Give rtproc --config {out / 'LABA.toml'} or {out / 'LABB.toml'}.", err=True)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    try:
        commands(prog_name="hwsim")
    except RtprocError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except OSError as error:
        click.echo(
            f"Error: {error.strerror}; check the port, or the output and its free space.", err=True
        )
        sys.exit(1)
