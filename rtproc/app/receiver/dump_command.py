"""The command line of `rtproc dump`. It imports nothing slow."""

from typing import Any

import click

from rtproc.app import options as groups


@click.command()
@click.option(
    "--type",
    "types",
    metavar="LIST",
    multiple=True,
    help="Only these types or protocols, as in 1005,RXM-RAWX,NMEA,'107*',damaged.",
)
@click.option("--out", metavar="DIR", help="Write dump.txt into this folder instead.")
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 1e8),
    metavar="N",
    help="How long to listen to a live source. Default: until interrupted.",
)
@groups.ONCE
@groups.SOURCE
def dump(
    config: str | None,
    types: tuple[str, ...],
    out: str | None,
    seconds: float | None,
    **options: Any,
) -> None:
    """Print every message with its fields.

    \b
    rtproc dump receiver.ubx --type RXM-RAWX
    """
    from rtproc.app.configuration import load

    configuration = load(config, options)
    from rtproc.app.receiver.dump import dump_sources

    dump_sources(configuration, types, out, seconds)
