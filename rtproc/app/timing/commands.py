"""The `rtproc time` commands. What is slow to import is imported by the command that needs it."""

import click

from rtproc.app.timing.cggtts_command import cggtts
from rtproc.app.timing.link_command import link


@click.group(name="time")
def timing() -> None:
    """A clock against GNSS time, and against other clocks.

    \b
    rtproc time clock station.crx.gz orbits.sp3 clocks.clk igs20.atx --out clock
    """


timing.add_command(cggtts)
timing.add_command(link)
