"""The `rtproc iono` commands. What is slow to import is imported by the command that needs it."""

from typing import Any

import click

from rtproc.app import options as groups


@click.group()
def iono() -> None:
    """Code biases and ionosphere maps.

    \b
    rtproc iono dcb station.crx.gz brdc.rnx.gz --out biases
    """


_EXCLUDE = click.option(
    "--exclude", metavar="LIST", multiple=True, help="Satellites to leave out, such as R14,G18."
)


@iono.command()
@groups.FILES
@_EXCLUDE
def compare(config: str | None, **options: Any) -> None:
    """Set maps, or code biases, against each other.

    A SOURCE is IONEX, Bias-SINEX, a CODE DCB file, or a navigation file, whose Klobuchar model
    serves as a map. Each is compared with each later one. Without --out, the picture is put here.

    \b
    rtproc iono compare world/*.inx map.inx --out check
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.iono import compare as job
    from rtproc.app.iono.check import CheckConfiguration

    job.compare(load_as(CheckConfiguration, config, options))


@iono.command()
@groups.FILES
@groups.ROUGH_DATE
@_EXCLUDE
@click.option(
    "--limit",
    metavar="METRES",
    help="A larger error is bad, if it is also over 3 sigma of the estimate. Default 0.3.",
)
def audit(config: str | None, **options: Any) -> None:
    """Find bad broadcast group delays, by estimated biases.

    Give ephemerides (RINEX navigation, RTCM or a receiver's log) and biases (Bias-SINEX, IONEX or
    a CODE DCB file). With an ANTEX file, satellites whose vehicle changed in between are left out.

    \b
    rtproc iono audit brdc.rnx.gz biases/*.bia --out audit
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.iono import audit as job

    job.audit(load_as(job.AuditConfiguration, config, options))


@iono.command()
@click.option(
    "--method",
    metavar="map|local|global",
    help="The ionosphere from an IONEX source, over each station (the default), or worldwide.",
)
@click.option("--pairs", metavar="LIST", help="As in G:C1C-C5Q,R:C1C-C1P. Default: the usual ones.")
@click.option(
    "--datum",
    metavar="satellites|NAME,...|make:NAME",
    help="Whose biases average zero, or what --reference says. Default: the satellites'.",
)
@click.option("--reference", metavar="FILE", help="Known biases of the datum's receivers.")
@click.option(
    "--glonass-receiver",
    metavar="one|line|channel",
    help="One value for a receiver (the default), a line in channel number, or one per channel.",
)
@click.option("--frame", metavar="geomagnetic|geographic", help="Of the global harmonics.")
@click.option("--degree", metavar="N", help="Of the harmonics. Default: by the network, up to 15.")
@click.option("--position", metavar="X,Y,Z", help="Of a single station, in ECEF metres.")
@groups.NETWORK
def dcb(config: str | None, **options: Any) -> None:
    """Estimate a day's code biases and ionosphere.

    A SOURCE is an observation, navigation, SP3, SINEX or IONEX file, or a folder of them.
    The results are Bias-SINEX and IONEX.

    \b
    rtproc iono dcb station.crx.gz brdc.rnx.gz --out biases
    rtproc iono dcb rinex/ --method global --out world
    """
    from rtproc.app.configuration import load_as
    from rtproc.app.iono import dcb as job

    job.dcb(load_as(job.DcbConfiguration, config, options))
