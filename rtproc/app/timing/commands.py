"""The `rtproc time` commands. What is slow to import is imported by the command that needs it."""

from typing import Any

import click

from rtproc.app import options as groups
from rtproc.app.timing.cggtts_command import cggtts
from rtproc.app.timing.link_command import link


@click.group(name="time")
def timing() -> None:
    """A clock against GNSS time, and against other clocks.

    \b
    rtproc time clock station.crx.gz orbits.sp3 clocks.clk igs20.atx --out clock
    """


@timing.command()
@groups.SOURCE
@groups.CHAIN
@groups.BIAS
def clock(config: str | None, **options: Any) -> None:
    """Find the receiver's clock by PPP, and write it as clock RINEX.

    It needs two frequencies, and precise products or SSR. The data may span several days.

    \b
    rtproc time clock station.crx.gz orbits.sp3 clocks.clk igs20.atx --out clock
    """
    from rtproc.app.configuration import load

    configuration = load(config, options).without_base()
    from rtproc.app.timing.clock import write_clock

    write_clock(configuration)


timing.add_command(cggtts)
timing.add_command(link)
