"""The `rtproc orbit` commands. What is slow to import is imported by the command that needs it."""

from typing import Any

import click

from rtproc.app import options as groups


@click.group()
def orbit() -> None:
    """Orbit and clock products."""


@orbit.command()
@click.option("--hours", metavar="N", help="How far to predict; 0 for the fit alone. Default 24.")
@click.option("--fit-hours", metavar="N", help="Fit to this much of the input's end. Default 48.")
@click.option("--start", metavar="TIME", help="First epoch to use (ISO 8601, GPS time).")
@click.option("--end", metavar="TIME", help="Use only epochs before this.")
@click.option("--interval", metavar="5|15", help="Minutes between epochs. Default 15.")
@click.option(
    "--forecast-rotation/--no-forecast-rotation",
    default=None,
    help="Ignore what is known of the Earth's rotation after the fit, as in real time.",
)
@groups.FILES
def predict(config: str | None, **options: Any) -> None:
    """Fit dynamic orbits to SP3 files, and extend them and the clocks.

    A SOURCE is an SP3 or ERP file, or a folder of them. Two days of orbits serve best.

    \b
    rtproc orbit predict monday.sp3 tuesday.sp3 week.erp --hours 24 --out ahead
    """
    from rtproc.app import orbit_predict as job
    from rtproc.app.configuration import load_as

    job.predict(load_as(job.PredictConfiguration, config, options))
