"""What `rtproc time clock` says of its result: on the terminal, and in the file's header."""

import math
from typing import Any

from rtproc.app.console.tables import cell, table
from rtproc.estimators.clock import quartz
from rtproc.gnss.receiver_clocks import CLOCK_NAMES, CLOCK_SYSTEMS
from rtproc.gnss.satellites import SYSTEM_LETTERS

_MOST_TAUS, _MOST_NAMED = 8, 3
_USUAL_LACKING_SHARE = 0.01
_JUDGED_TAU_S = 30.0


def caveats(clock: dict[str, Any], shortcomings: dict[str, str]) -> list[str]:
    """`clock` is the summary's entry of that name. `shortcomings` are the products', by cause."""
    texts = []
    if _is_quartz(clock):
        texts.append(
            "The clock behaves like a quartz oscillator. If the receiver should run on an atomic "
            "reference, check that it uses its external input."
        )
    if not clock["delays"]["stated"]:
        texts.append(
            "No delays were given, so the offsets are uncalibrated; see --signal-delays. The "
            "frequency and the stability do not depend on them."
        )
    elif missing := _missing_delays(clock):
        texts.append(f"The offset is uncalibrated, since {', '.join(missing)} had no stated delay.")
    if breaks := clock["breaks_gps"]:
        named = ", ".join(each[:19] for each in breaks[:_MOST_NAMED])
        more = f" and {len(breaks) - _MOST_NAMED} more times" * (len(breaks) > _MOST_NAMED)
        texts.append(
            f"The carrier phases broke off at {named}{more}. The offset may step there by up to "
            "a nanosecond; the stability leaves that out."
        )
    texts += [
        f"The products' time scale stepped by {each['step_s'] * 1e9:+.2f} ns at "
        f"{each['time_gps'][:19]}. The offset shows that, and the phase and the stability do not."
        for each in clock["time_scale_steps"]
    ]
    if clock["system"] != "GPS":
        texts.append(
            f"The offset rests on {clock['system']}'s codes, since PPP had too little of GPS. It "
            "holds the receiver's delay between the two, which can be over 100 ns."
        )
    if (lacking := clock["epochs_without_clock"]) > _USUAL_LACKING_SHARE * clock["epochs"]:
        texts.append(
            f"{lacking} epochs have no clock. They lack {clock['system']} satellites with two "
            f"frequencies and {clock['time_scale']} products, or are out of order."
        )
    cost = "decimetres, or nanoseconds of the clock"
    return texts + [text.replace("decimetres", cost) for text in shortcomings.values()]


def _is_quartz(clock: dict[str, Any]) -> bool:
    row = min(clock["stability"], key=lambda row: abs(row["tau_s"] - _JUDGED_TAU_S), default=None)
    is_unsteady = row is not None and quartz.is_too_unsteady(row["allan_deviation"], row["tau_s"])
    return is_unsteady or quartz.is_off_frequency(clock["frequency_offset"])


def _missing_delays(clock: dict[str, Any]) -> list[str]:
    """Those of the system whose clock is given."""
    letter = SYSTEM_LETTERS[CLOCK_SYSTEMS[CLOCK_NAMES.index(clock["system"])]]
    return [name for name in clock["delays"]["missing"] if name.startswith(letter)]


def comments(clock: dict[str, Any]) -> list[str]:
    """`rtproc time link` reads the first two."""
    is_calibrated = clock["delays"]["stated"] and not _missing_delays(clock)
    return [
        f"Time scale: {clock['time_scale']}",
        "Delays applied" if is_calibrated else "Uncalibrated: not all delays were given",
        f"The clock less that scale, by PPP with {clock['system']} codes",
        *(f"Time scale step at {each['time_gps'][:19]}" for each in clock["time_scale_steps"]),
    ]


def lines(clock: dict[str, Any]) -> list[str]:
    labelled = [
        (
            "Offset",
            f"{clock['mean_offset_s'] * 1e9:z.3f} ns on average, and {clock['offset_s'] * 1e9:z.3f}"
            f" ns at the end, from the {clock['time_scale']} time scale",
        ),
        ("Frequency", f"{clock['frequency_offset']:.3e}"),
    ]
    if math.isfinite(clock["offset_utc_s"]):
        labelled.append(("UTC", f"{clock['offset_utc_s'] * 1e9:z.1f} ns at the end, as broadcast"))
    labelled += [
        (each["system"], _system_text(each))
        for each in clock["systems"]
        if math.isfinite(each["offset_s"])
    ]
    labelled += [("Caveat", text) for text in clock["caveats"]]
    return [*(f"{label:<11}{text}" for label, text in labelled), *_stability(clock)]


def _system_text(system: dict[str, Any]) -> str:
    text = f"{system['offset_s'] * 1e9:z.1f} ns at the end"
    if system["system"] != "GPS" and math.isfinite(system["less_gps_s"]):
        text += f"; its time less GPS time is {system['less_gps_s'] * 1e9:z.1f} ns here"
        if math.isfinite(system["broadcast_less_gps_s"]):
            text += f", and {system['broadcast_less_gps_s'] * 1e9:z.1f} ns as broadcast"
    return text


def _stability(clock: dict[str, Any]) -> list[str]:
    if not (rows := clock["stability"]):
        return []
    titles = ("Tau (s)", "ADEV", "68% interval", "MDEV", "HDEV", "TDEV (ns)", "MTIE (ns)")
    cells = [
        (
            f"{row['tau_s']:g}",
            _deviation(row["allan_deviation"]),
            " to ".join(_deviation(row[f"allan_deviation_{end}"]) for end in ("low", "high")),
            _deviation(row["modified_allan_deviation"]),
            _deviation(row["hadamard_deviation"]),
            cell(row["time_deviation_s"], 3, 1e9),
            cell(row["mtie_s"], 3, 1e9),
            row["limited_by"],
        )
        for row in rows[:: -(-len(rows) // _MOST_TAUS)]
    ]
    note = f"The measurement is {clock['limit']}. Where it is the limit, the clock may be steadier."
    return ["", *table([(*titles, "Limited by"), *cells], 0), note, ""]


def _deviation(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}"
