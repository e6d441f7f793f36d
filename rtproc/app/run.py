"""`rtproc run`: the chain, and a word on how it went."""

import math

from rtproc.app import verdict
from rtproc.app.configuration import Configuration
from rtproc.app.job import Job
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.sky import NO_EPHEMERIS
from rtproc.streams.targets import ReaderGoneError


def run_chain(configuration: Configuration) -> None:
    """Raises if a run that ended by itself gave no result."""
    job = Job(configuration)
    try:
        job.execute()
    except ReaderGoneError:
        return
    engine, totals, say = job.session.engine, job.totals, job.reporter.say
    if outcome := verdict.sbas_outcome(engine, totals):
        say(outcome)
    if mean_m := totals.mean_position_m:
        latitude_rad, longitude_rad, height_m = geodetic((mean_m[0], mean_m[1], mean_m[2]))
        say(
            f"{totals.fixes} fixes in {totals.epochs} epochs, {totals.events['slip']} slips; "
            f"mean position {math.degrees(latitude_rad):.8f}, {math.degrees(longitude_rad):.8f}, "
            f"{height_m:.2f} m."
        )
        return
    complaint = verdict.why_no_epochs(engine)
    if totals.epochs:
        complaint = f"No position in {totals.epochs} epochs. {verdict.why_no_fixes(engine, totals)}"
    if not (job.session.stopped or _observations_were_the_aim(job, configuration)):
        raise RtprocError(complaint)
    say(f"Warning: {complaint}")


def _observations_were_the_aim(job: Job, configuration: Configuration) -> bool:
    """They were kept, and nothing was supplied or asked for that only a position needs."""
    epoch, engine = job.totals.latest, job.session.engine
    navigation = any("RINEX navigation" in inlet.decoder.tally.layers for inlet in engine.inlets)
    orbits_meant = navigation or engine.chain.products.orbits
    if orbits_meant or configuration.corrections not in ("auto", "broadcast"):
        return False
    lacking = epoch is not None and (epoch.satellites["orbit_status"] == NO_EPHEMERIS).any()
    return job.keeps_observations and bool(lacking)
