"""The options of `rtproc time link`."""

from typing import Any

import click

from rtproc.app import options as groups


@click.command()
@groups.FILES
@groups.SPAN
@click.option(
    "--method",
    metavar="NAME",
    help="common-view (the default) or all-in-view for CGGTTS; ppp or code for clocks.",
)
@click.option(
    "--code",
    metavar="CODE[,CODE]",
    help="The CGGTTS code, such as L3P or L1C, or A's and B's. Default: the best that both have.",
)
@click.option(
    "--station", metavar="NAME[,NAME]", help="Of clock files with several: one, or A's and B's."
)
@click.option("--mask", metavar="DEG", help="Least elevation of a track. Default 10.")
@click.option("--min-track", metavar="S", help="Least length of a track. Default 750.")
@click.option("--max-dsg", metavar="NS", help="Largest DSG of a track. Default 20.")
@click.option("--keep-outliers/--no-keep-outliers", default=None, help="Remove no outlier.")
def link(config: str | None, **options: Any) -> None:
    """Compare two clocks: A less B.

    Give two sources, A and B. Each is CGGTTS, clock RINEX or a run folder: a file, a folder, or a
    pattern in quotes. Systems and codes are never mixed; link.csv has the best one.

    \b
    rtproc time link 'a/GZ*' 'b/GZ*' --out link
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.timing import link as job

    job.run(load_as(job.LinkConfiguration, config, options))
