"""The `rtproc orbit` commands. What is slow to import is imported by the command that needs it."""

from typing import Any

import click

from rtproc.app import options as groups


@click.group()
def orbit() -> None:
    """Orbit and clock products.

    \b
    rtproc orbit predict monday.sp3 tuesday.sp3 week.erp --hours 24 --out ahead
    """


@orbit.command()
@click.option("--hours", metavar="N", help="How far to predict; 0 for the fit alone. Default 24.")
@click.option("--fit-hours", metavar="N", help="Fit to this much of the input's end. Default 48.")
@groups.SPAN
@click.option("--interval", metavar="5|15", help="Minutes between epochs. Default 15.")
@click.option(
    "--forecast-rotation/--no-forecast-rotation",
    default=None,
    help="Ignore what is known of the Earth's rotation after the fit, as in real time.",
)
@groups.FILES
def predict(config: str | None, **options: Any) -> None:
    """Fit dynamic orbits, and extend them and the clocks.

    A SOURCE is an SP3 or ERP file, or a folder of them. Two days of orbits serve best.

    \b
    rtproc orbit predict monday.sp3 tuesday.sp3 week.erp --hours 24 --out ahead
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.orbit import predict as job

    job.predict(load_as(job.PredictConfiguration, config, options))


@orbit.command()
@groups.FILES
@click.option("--names", metavar="LIST", help="Use only these stations: WTZR00DEU,ONSA00SWE.")
@click.option(
    "--stations", metavar="N", help="Start when so many are whole. Default: all named, or 50."
)
@click.option(
    "--wait-minutes", metavar="N", help="Or start this long after the window. Default 90."
)
@click.option("--least-stations", metavar="N", help="Make no product of fewer. Default 4.")
@click.option("--window", metavar="TIME", help="The first window's end. Default: the latest past.")
@click.option(
    "--once/--forever", default=None, help="End after one window, or go on (the default)."
)
@click.option("--poll", metavar="S", help="Between looks for new files. Default 60.")
@click.option("--keep-days", metavar="N", help="Delete our older products. Default 7.")
@click.option(
    "--login",
    metavar="USER:PASSWORD",
    envvar="RTPROC_ARCHIVE_LOGIN",
    help="For the archive. Or set RTPROC_ARCHIVE_LOGIN.",
)
@click.option("--ca-file", metavar="FILE", help="Certificates to trust, in place of the system's.")
@click.option(
    "--timeout", metavar="S", help="Give up a request after this much silence. Default 30."
)
@click.option("--retries", metavar="N", help="Of a request that fails. Default 2.")
@click.option("--largest-mb", metavar="N", help="Refuse a larger download. Default 50.")
@click.option(
    "--limit-minutes", metavar="N", help="End an estimate that takes longer. Default 240."
)
@click.option("--workers", metavar="N", help="Local processes. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Estimate on this Dask cluster instead.")
@click.option("--log-format", metavar="text|json", help="Of standard error. Default: text.")
def cycle(config: str | None, **options: Any) -> None:
    """Publish ultra-rapid orbits and clocks every six hours.

    A SOURCE is a folder in which hourly RINEX files arrive, the https:// address of an archive, or
    a file for every estimate (SINEX, ANTEX, ERP, biases). An address may hold {station}, {site},
    {year}, {yy}, {doy}, {hour}, {letter} and {week}; if it ends in / it is a directory listing.

    \b
    rtproc orbit cycle incoming stations.snx igs20.atx --stations 40 --out products
    rtproc run /dev/ttyACM0 igs20.atx --products products
    """
    from rtproc.app.orbit.cycle_configuration import load_cycle

    configuration = load_cycle(config, options)
    from rtproc.app.orbit import cycle as job

    job.cycle(configuration)


@orbit.command()
@click.option(
    "--reference",
    metavar="FILE",
    multiple=True,
    help="In place of the last SOURCE. Repeatable, for several days or for orbits and clocks.",
)
@groups.FILES
@groups.SPAN
@groups.ROUGH_DATE
def compare(config: str | None, **options: Any) -> None:
    """Set orbits and clocks against the product that is named last.

    A SOURCE is an SP3, clock or navigation file, or a folder of them. With an ANTEX file,
    broadcast orbits are moved to the centre of mass. Without --out, only tables are printed.

    \b
    rtproc orbit compare ahead/*.sp3 wednesday.sp3
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.orbit import compare as job

    job.compare(load_as(job.CompareConfiguration, config, options))


@orbit.command()
@groups.FILES
@groups.SPAN
@groups.ROUGH_DATE
def align(config: str | None, **options: Any) -> None:
    """Bring clocks to the broadcast time scale.

    This removes jumps between days. Give SP3 or clock files, and navigation files of the same days.

    \b
    rtproc orbit align orbits.sp3 brdc.rnx.gz --out aligned
    """
    from rtproc.app.configuration import load
    from rtproc.app.orbit import align as job

    job.align(load(config, options))


@orbit.command()
@groups.FILES
@groups.SPAN
@groups.ROUGH_DATE
def combine(config: str | None, **options: Any) -> None:
    """Combine several centres' products into a weighted mean.

    Give SP3 files, and clock files for a combined clock file. With navigation files, the clocks
    are brought to the broadcast time scale.

    \b
    rtproc orbit combine code.sp3 gfz.sp3 grg.sp3 --out combined
    """
    from rtproc.app.configuration import load
    from rtproc.app.orbit import combine as job

    job.combine(load(config, options))


@orbit.command()
@click.option("--hours", metavar="N", help="Add a prediction; 24 makes the ultra-rapid product.")
@groups.NETWORK
def estimate(config: str | None, **options: Any) -> None:
    """Estimate orbits and clocks from a network.

    Give observation and navigation files, or folders of them, and a SINEX file of coordinates.
    ANTEX, ERP and bias files help. The default systems are GPS and GLONASS.

    \b
    rtproc orbit estimate rinex/ stations.snx igs20.atx --hours 24 --out orbits
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.orbit import estimate as job

    job.estimate(load_as(job.EstimateConfiguration, config, options))
