"""The `rtproc` command. What is slow to import is imported by the command that needs it."""

import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import click

from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.version import __version__

_Command = Callable[..., None]


def _options(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_SOURCE_OPTIONS = _options(
    click.argument("sources", nargs=-1, metavar="SOURCE..."),
    click.option(
        "--config",
        metavar="FILE",
        help="TOML file with a key for any option; the command line wins.",
    ),
    click.option(
        "--date", metavar="YYYY-MM-DD", help="Rough date of a recording that carries no week."
    ),
    click.option(
        "--position",
        metavar="X,Y,Z",
        help="Known marker in ECEF metres, or the folder of a survey. It never pulls the fix.",
    ),
    click.option(
        "--leap-seconds",
        metavar="N",
        help="GPS time less UTC, in place of the broadcast or built-in count.",
    ),
    click.option(
        "--glonass-channels",
        metavar="LIST",
        help="Channels that the source does not give: R09=-2,R10=-7.",
    ),
    click.option(
        "--gga", metavar="LAT,LON", help="Rough position for a caster that needs one before a fix."
    ),
    click.option(
        "--ntrip-user",
        metavar="TEXT",
        envvar="RTPROC_NTRIP_USER",
        help="For addresses without a login.",
    ),
    click.option(
        "--ntrip-password",
        metavar="TEXT",
        envvar="RTPROC_NTRIP_PASSWORD",
        help="Or set RTPROC_NTRIP_PASSWORD.",
    ),
    click.option(
        "--ntrip-version",
        metavar="1|2",
        help="What to ask the caster for; either answer is read. Default 2.",
    ),
    click.option(
        "--ca-file",
        metavar="FILE",
        help="Certificates to trust for ntrips://, in place of the system's.",
    ),
)
_CHAIN_OPTIONS = _options(
    click.option(
        "--out", metavar="DIR", help="Folder for positions, events, observations and a summary."
    ),
    click.option(
        "--publish",
        metavar="FORMAT=TARGET",
        multiple=True,
        help=(
            "rtcm, nmea or json, to a file, -, a serial port, "
            "tcp://host:port or listen://[host]:port. Repeatable."
        ),
    ),
    click.option("--start", metavar="TIME", help="First epoch to process (ISO 8601, GPS time)."),
    click.option("--end", metavar="TIME", help="Last epoch to process."),
    click.option(
        "--systems",
        metavar="G,R,E,C",
        help="Systems in the position. Default: all that the corrections cover.",
    ),
    click.option(
        "--corrections",
        metavar="auto|sbas|ssr|precise|broadcast",
        help="Orbits and clocks; auto takes the best at hand.",
    ),
    click.option(
        "--frequencies", metavar="auto|single|dual", help="Ionosphere from a model, or measured."
    ),
    click.option(
        "--clock",
        metavar="auto|atomic|free",
        help="Whether the receiver's clock can be predicted; auto decides by its stability.",
    ),
    click.option(
        "--oscillator",
        metavar="quartz|rubidium|caesium|maser",
        help="Noise levels of the clock's model. Default: as measured.",
    ),
    click.option(
        "--clock-aiding/--no-clock-aiding",
        default=None,
        help="Let an atomic clock steady the height and replace a satellite. On by default.",
    ),
    *(
        click.option(f"--{part}-delay", metavar="NS", help="Taken off the offset from GPS time.")
        for part in ("antenna", "cable", "receiver")
    ),
    click.option("--mask", metavar="DEG", help="Elevation mask of the position. Default 10."),
    click.option(
        "--antenna-height", metavar="M", help="Above the marker, in place of what the source says."
    ),
    click.option(
        "--antenna", metavar="NAME", help="ANTEX type and radome, in place of the source's."
    ),
    click.option(
        "--ssr-centre-of-mass/--ssr-phase-centre",
        default=None,
        help="What SSR orbits refer to. Default: the antenna's phase centre.",
    ),
    click.option("--sbas-prn", metavar="N", help="Use only this SBAS satellite."),
    click.option(
        "--sbas-test/--no-sbas-test",
        default=None,
        help="Accept a service in test mode, and label its fixes.",
    ),
    click.option(
        "--smoothing/--no-smoothing", default=None, help="Smooth code with carrier. On by default."
    ),
    click.option(
        "--once/--reconnect",
        default=None,
        help="End when a live source closes, or reconnect (the default).",
    ),
    click.option("--quiet/--no-quiet", default=None, help="Print errors only."),
)
_BIAS_OPTIONS = _options(
    click.option("--calibration", metavar="FILE", help="Apply a stored GLONASS calibration."),
    click.option(
        "--bias-filter/--no-bias-filter",
        default=None,
        help="Estimate GLONASS channel biases. On by default.",
    ),
)
_SOLUTION_OPTIONS = _options(
    click.option(
        "--solution", metavar="code|phase", help="Smoothed code, or precise point positioning."
    ),
    click.option("--static/--moving", default=None, help="For --solution phase. Default: moving."),
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="rtproc")
def commands() -> None:
    """GNSS receiver bytes in, corrected observations and positions out."""


@commands.command()
@_SOURCE_OPTIONS
@_CHAIN_OPTIONS
@_BIAS_OPTIONS
@_SOLUTION_OPTIONS
@click.option(
    "--apply",
    metavar="LIST",
    help="What goes into published observations: repair, calibration, smoothing, "
    "corrections, or none. Default: the first three.",
)
def run(config: str | None, **options: Any) -> None:
    """Run the live chain. Files replay at full speed through the same code.

    A SOURCE is a file, -, a serial port (/dev/ttyACM0, COM3, serial:///dev/ttyACM0?baud=115200),
    tcp://host:port, ntrip://user:password@host:2101/MOUNT or ntrips://... Navigation files, SBAS
    logs and precise products are sources too. Format and compression are recognised by content.
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app.run import run_chain

    run_chain(configuration)


@commands.command()
@click.option(
    "--output", metavar="FILE", help="The calibration. CSV, Bias-SINEX and SVG go beside it."
)
@click.option(
    "--hours", metavar="N", help="Stop after this much data. Default: 24 if live, else all."
)
@click.option("--group", metavar="auto|channel|satellite", help="Whether antipodes share a bias.")
@click.option(
    "--resume/--no-resume", default=None, help="Go on from an interrupted session (the default)."
)
@_SOURCE_OPTIONS
@_CHAIN_OPTIONS
@_SOLUTION_OPTIONS
def calibrate(config: str | None, **options: Any) -> None:
    """Calibrate a receiver's GLONASS code biases against GPS.

    The sources are those of `run`. Earlier calibration files among them are combined.

    \b
    rtproc calibrate /dev/ttyACM0 --position survey --output cal.json
    rtproc calibrate monday.json tuesday.json --output cal.json
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app import calibrate as job

    job.calibrate(configuration)


@commands.command()
@click.option("--hours", metavar="N", help="Stop after this much data.")
@_SOURCE_OPTIONS
@_CHAIN_OPTIONS
@_BIAS_OPTIONS
def survey(config: str | None, **options: Any) -> None:
    """Find a standing marker's coordinates, with precise products or SSR.

    \b
    rtproc survey day.crx.gz orbits.sp3 clocks.clk igs20.atx --out survey
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app import survey as job

    job.survey(configuration)


@commands.command()
@click.option(
    "--fill-gaps/--no-fill-gaps",
    default=None,
    help="Put predicted phase into gaps of up to 10 minutes, marked as synthetic.",
)
@click.option(
    "--smooth-bursts/--no-smooth-bursts",
    default=None,
    help="Put smoothed phase, marked as synthetic, in place of outliers.",
)
@_SOURCE_OPTIONS
@_CHAIN_OPTIONS
def repair(config: str | None, **options: Any) -> None:
    """Repair the cycle slips of a recording, and write it as clean RINEX.

    \b
    rtproc repair day.crx.gz brdc.rnx.gz --out repaired
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app import repair as job

    job.repair(configuration)


@commands.command()
@_SOURCE_OPTIONS
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 86_400),
    default=15.0,
    show_default=True,
    help="How long to listen to a live source.",
)
def probe(config: str | None, seconds: float, **options: Any) -> None:
    """Say what a source sends, and what is missing for a position."""
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app.probe import probe_sources

    click.echo(probe_sources(configuration, seconds))


@commands.command()
@click.option(
    "--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the simulation."
)
@click.option("--out", metavar="DIR", help="Keep the full chain's run folder here.")
def demo(seed: int, out: str | None) -> None:
    """Run the live chain on a simulated receiver, and show its errors against truth."""
    from rtproc.app.demo import run_demo

    run_demo(seed, out)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here uses its threads.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))  # Until a run has something to finish.
    try:
        commands(prog_name="rtproc")
    except RtprocError as error:
        from rtproc.app.terminal import printable

        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(2 if isinstance(error, ConfigurationError) else 1)
