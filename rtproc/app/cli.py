"""The `rtproc` command. What is slow to import is imported by the command that needs it."""

import os
import signal
import sys
from typing import Any

import click

from rtproc.app import options as groups
from rtproc.app.iono.commands import iono
from rtproc.app.orbit.commands import orbit
from rtproc.app.receiver.dump_command import dump
from rtproc.app.timing.commands import timing
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="rtproc")
def commands() -> None:
    """GNSS receiver bytes in, corrected observations and positions out.

    \b
    rtproc demo --monitor 8080
    rtproc probe /dev/ttyACM0
    rtproc run /dev/ttyACM0 --out run --monitor 8080
    """


@commands.command()
@groups.RUN
def run(config: str | None, **options: Any) -> None:
    """Process a live receiver, or replay files at full speed.

    A SOURCE is a file, -, a serial port (/dev/ttyACM0, COM3, serial:///dev/ttyACM0?baud=115200),
    tcp://host:port, ntrip://user:password@host:2101/MOUNT, ntrips://... or sisnet://...
    Navigation files, SBAS logs, precise products and recordings are sources too.
    Format and compression are recognised by content.

    \b
    rtproc run /dev/ttyACM0 --out run --monitor 8080
    rtproc run ntrip://me:secret@caster.example.org:2101/MOUNT --publish nmea=listen://:10110
    rtproc run station.crx.gz brdc.rnx.gz --out replay
    rtproc run /dev/ttyACM0 --base ntrip://me:secret@caster.example.org:2101/MOUNT --out rtk
    """
    from rtproc.app.station.run import run_site
    from rtproc.app.station.site import load_site

    run_site(lambda: load_site(config, options))


@commands.command()
@groups.RUN
def check(config: str | None, **options: Any) -> None:
    """Check the options and files of a run.

    It opens no port and writes nothing.

    \b
    rtproc check --config /etc/rtproc/station.toml
    """
    from rtproc.app.console.terminal import show
    from rtproc.app.station.run import check_site
    from rtproc.app.station.site import load_site

    show(check_site(lambda: load_site(config, options)))


@commands.command(name="compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that no run has to.

    They go to RTPROC_CACHE_DIR, or else ~/.cache/rtproc.

    \b
    rtproc compile
    """
    from rtproc.app.warm_up import fill_cache

    click.echo(f"The kernels are in {fill_cache()}.")


@commands.command()
@click.option(
    "--output", metavar="FILE", help="The calibration. CSV, Bias-SINEX and SVG go beside it."
)
@click.option(
    "--hours", metavar="N", help="Stop after this much data. Default: 24 if live, else all."
)
@click.option("--group", metavar="auto|channel|satellite", help="Whether antipodes share a bias.")
@click.option(
    "--base-calibration", metavar="FILE", help="The base's own, to make the result absolute."
)
@click.option(
    "--resume/--no-resume", default=None, help="Go on from an interrupted session (the default)."
)
@groups.SOURCE
@groups.CHAIN
@groups.SOLUTION
@groups.BASE
@groups.MONITOR
def calibrate(config: str | None, **options: Any) -> None:
    """Calibrate a receiver's GLONASS biases and signal delays.

    It measures the GLONASS code biases against GPS, or with --base all delays against the base's.
    The sources are those of `run`. Earlier calibration files among them are combined.

    \b
    rtproc calibrate /dev/ttyACM0 --output cal.json
    rtproc calibrate rover.ubx --base base.rtcm --output relative.json
    rtproc calibrate monday.json tuesday.json --output both.json
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app.receiver import calibrate as job

    job.calibrate(configuration)


@commands.command()
@click.option("--hours", metavar="N", help="Stop after this much data.")
@groups.SOURCE
@groups.CHAIN
@groups.BIAS
@groups.BASE
@groups.AMBIGUITIES
@groups.MONITOR
def survey(config: str | None, **options: Any) -> None:
    """Find a standing marker's coordinates.

    It needs a base, or else two frequencies and precise products or SSR.

    \b
    rtproc survey station.crx.gz orbits.sp3 clocks.clk igs20.atx --out survey
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app.receiver import survey as job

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
@groups.SOURCE
@groups.CHAIN
def repair(config: str | None, **options: Any) -> None:
    """Repair a recording's cycle slips, and write clean RINEX.

    \b
    rtproc repair station.crx.gz brdc.rnx.gz --out repaired
    """
    from rtproc.app.configuration import load

    configuration = load(config, options).without_base()
    from rtproc.app.receiver import repair as job

    job.repair(configuration)


@commands.command()
@groups.CONVERT
def convert(config: str | None, **options: Any) -> None:
    """Write observations and navigation data as RINEX, untouched.

    The sources are those of `run`. The files get RINEX's long names.

    \b
    rtproc convert receiver.ubx --out archive --marker ROOF00DNK
    rtproc convert receiver.ubx --out daily --interval 30 --hatanaka --compress
    """
    from rtproc.app.configuration import load

    configuration = load(config, options).without_base()
    from rtproc.app.receiver import convert as job

    job.convert(configuration)


@commands.command()
@groups.SOURCE
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 86_400),
    default=15.0,
    show_default=True,
    help="How long to listen to a live source.",
)
def probe(config: str | None, seconds: float, **options: Any) -> None:
    """Say what a source sends, and what is missing for a position.

    \b
    rtproc probe /dev/ttyACM0
    rtproc probe ntrip://caster.example.org:2101
    """
    from rtproc.app.configuration import load

    configuration = load(config, options).without_base()
    from rtproc.app.receiver.probe import probe_sources

    click.echo(probe_sources(configuration, seconds))


@commands.command()
@click.option(
    "--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the simulation."
)
@click.option("--out", metavar="DIR", help="Keep the full chain's run folder here.")
@click.option(
    "--monitor", metavar="[HOST:]PORT", help="Keep running, and show it on the dashboard."
)
def demo(seed: int, out: str | None, monitor: str | None) -> None:
    """Run the live chain on a simulated receiver.

    It shows the errors against truth with and without each stage, or serves the dashboard.

    \b
    rtproc demo
    rtproc demo --monitor 8080
    """
    if monitor is not None:
        from rtproc.app.demo.live import run_live_demo

        run_live_demo(seed, out, monitor)
        return
    from rtproc.app.demo.stages import run_demo

    run_demo(seed, out)


@commands.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Write report.html into a run folder.

    DIR is the --out folder of run, calibrate, repair or survey.

    \b
    rtproc report run
    """
    from rtproc.app.console.terminal import show
    from rtproc.monitor.report.page import write_report
    from rtproc.streams.documents import user_path

    show([f"Wrote {write_report(user_path(folder))}"])


commands.add_command(dump)
commands.add_command(iono)
commands.add_command(orbit)
commands.add_command(timing)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here uses its threads.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))  # Until a run has something to finish.
    if hasattr(signal, "SIGHUP") and os.environ.get("NOTIFY_SOCKET"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A reload that comes during the start.
    try:
        commands(prog_name="rtproc")
    except RtprocError as error:
        from rtproc.app.console.terminal import printable

        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(2 if isinstance(error, ConfigurationError) else 1)
