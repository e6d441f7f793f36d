"""What to tell the user when the sources did not give all that was hoped for."""

import math

from rtproc.engine.diagnosis import explain_no_fix
from rtproc.engine.engine import Engine, Inlet
from rtproc.engine.totals import Totals
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.modes import RTK
from rtproc.gnss.time import span_text

_LISTED_TYPES = 12
_RAW_MESSAGES = {
    "UBX": "UBX RXM-RAWX and RXM-SFRBX",
    "SBF": "SBF MeasEpoch (Meas3 is not read) with GPSNav and GLONav",
    "GREIS": "GREIS RT, RD, SI, NN, rc and cp with GE and NE",
    "NovAtel": "NovAtel RANGEB or RANGECMPB (not RANGECMP2 to 5) with RAWEPHEMB and GLOEPHEMERISB",
}
_RTCM_MESSAGES = "RTCM MSM4 to MSM7 with 1019 and 1020"


def damage_text(inlet: Inlet) -> str:
    """Empty if the source had no damage."""
    damaged = inlet.decoder.tally.damaged
    return f"{inlet.name}: Damaged frames or records were skipped: {damaged}." if damaged else ""


def why_no_epochs(engine: Engine) -> str:
    if engine.status.epochs_outside_span:
        return (
            "No epoch lies between --start and --end; widen them, and mind that they are GPS time."
        )
    inlets = [inlet for inlet in engine.inlets if not inlet.is_base]
    if any(inlet.decoder.undated_observations for inlet in inlets):
        return (
            "The observations carry no week; give the day of the recording with --date YYYY-MM-DD."
        )
    found = sorted({name for inlet in inlets for name in inlet.decoder.tally.message_counts()})
    if any(inlet.decoder.tally.undated_epochs for inlet in inlets):
        return "The receiver does not know the date yet; give its antenna a view of the sky."
    if "RINEX epoch" in found:
        return (
            "No observation of the file is of a type that is read; see what is named as not used."
        )
    if not found and any(inlet.decoder.tally.unused for inlet in inlets):
        return "There are no observations; add an observation file or a receiver as a source."
    if not found:
        return "No GNSS message was received; check the source."
    listed = ", ".join(found[:_LISTED_TYPES]) + ", ..." * (len(found) > _LISTED_TYPES)
    if all(name.startswith(("RINEX ephemeris", "SBAS message", "Product")) for name in found):
        return (
            f"There are no observations (found: {listed}); "
            "add an observation file or a receiver as a source."
        )
    protocols = {name.split()[0] for name in found}
    remedies = [text for protocol, text in _RAW_MESSAGES.items() if protocol in protocols]
    remedy = ", or ".join([*(remedies or _RAW_MESSAGES.values()), _RTCM_MESSAGES])
    return f"There are no raw observations (found: {listed}); enable {remedy}."


def why_no_fixes(engine: Engine, totals: Totals) -> str:
    epoch = totals.latest
    assert epoch is not None
    return explain_no_fix(epoch.observations, epoch.satellites, engine.status.has_sbas)


def unused_products(engine: Engine, totals: Totals) -> str:
    """A complaint if precise products were supplied and served no fix."""
    if not engine.status.has_precise_orbits or totals.modes["precise"] or totals.modes[RTK]:
        return ""
    return engine.status.product_shortcomings.get(
        "products_out_of_date",
        "The precise products serve no position; supply SP3 files of the observations' day.",
    )


def ambiguity_outcome(totals: Totals) -> str | None:
    """How much of a run with carrier phase was fixed."""
    if not (found := totals.ambiguities.summary(totals.epochs, totals.first_ns)):
        return None
    if not found["fixed"]:
        return f"No epoch has fixed ambiguities; {found['float']} are float."
    latitude_rad, longitude_rad, height_m = geodetic(tuple(found["mean_fixed_position_m"]))
    wait_ns = totals.ambiguities.first_fixed_ns - totals.first_ns
    return (
        f"Ambiguities are fixed in {found['fixed']} epochs ({found['fixed'] / totals.epochs:.1%}), "
        f"{f'first after {span_text(wait_ns)}' if wait_ns else 'from the first'}; their mean "
        f"position is {math.degrees(latitude_rad):.9f}, {math.degrees(longitude_rad):.9f}, "
        f"{height_m:.4f} m."
    )


def sbas_outcome(engine: Engine, totals: Totals) -> str | None:
    """How much SBAS really did, if it was heard at all."""
    heard = engine.status.sbas_heard()
    if not heard:
        return None
    names = ", ".join(sorted(satellite["name"] for satellite in heard))
    return (
        f"SBAS ({names}) corrected {len(totals.corrected_satellites)} satellites; "
        f"{totals.modes['sbas']} "
        f"fixes used it, {totals.protected_fixes} with protection levels."
    )
