"""A station's state as the JSON that the page and other programs read. NaN becomes null."""

import math
from typing import Any

import numpy as np

from rtproc.engine.diagnosis import explain_no_fix
from rtproc.engine.totals import names_of
from rtproc.estimators.interference.evidence import JAMMING, SPOOFING, headline
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.status import STATUS_NAMES, TEC_CALIBRATIONS, USED
from rtproc.gnss.time import iso_text
from rtproc.monitor.history import COLUMNS, overhead
from rtproc.monitor.watch import Watch
from rtproc.numerics.arrays import Vector

_TIME, _X, _FREQUENCY = map(COLUMNS.index, ("time_s", "x_m", "frequency_offset"))
Json = dict[str, Any]
_TEC_FIELDS = ("slant_tec_tecu", "vertical_tec_tecu", "tec_sigma_tecu", "roti_tecu_min")


def brief(name: str, watch: Watch) -> Json:
    epoch, (state, reason) = watch.totals.latest, _state(watch)
    fix = epoch.fix if epoch else None
    return {
        "name": name,
        "state": state,
        "reason": reason,
        "time_gps": iso_text(epoch.time_ns) if epoch else None,
        "mode": fix.mode if fix else None,
        "satellites_used": fix.satellites if fix else 0,
        "data_age_s": round(watch.data_age_s, 1) if epoch else None,
        "corrections_age_s": round(watch.alarms.corrections_age_s + watch.data_age_s, 1),
        "alarms": [
            {"alarm": alarm, "since_gps": iso_text(since_ns) if since_ns else None, "message": text}
            for alarm, (since_ns, text) in watch.alarms.open.items()
        ],
    }


def _state(watch: Watch) -> tuple[str, str]:
    epoch, alarms = watch.totals.latest, watch.alarms.open
    if watch.failure:
        return "alarm", watch.failure
    no_fix = (
        epoch
        and not epoch.fix
        and explain_no_fix(epoch.observations, epoch.satellites, watch.engine.status.has_sbas)
    )
    if alarms:
        name, (_, text) = next(iter(alarms.items()))
        if name in (JAMMING, SPOOFING):  # The list of alarms has the evidence.
            return "alarm", headline(name)
        return "alarm", no_fix if no_fix and name == "few_satellites" else text
    if epoch is None:
        return "waiting", "No epoch has come yet."
    return (
        ("waiting", no_fix) if no_fix else ("good", "Positions are coming, and no alarm is open.")
    )


def full(name: str, watch: Watch) -> Json:
    status, epoch, totals = watch.engine.status, watch.totals.latest, watch.totals
    mode = epoch.fix.mode if epoch and epoch.fix else "broadcast"
    vertical_tecu, roti_tecu_min = overhead(epoch.satellites) if epoch else (math.nan, math.nan)
    return brief(name, watch) | {
        "epochs": totals.epochs,
        "fixes": totals.fixes,
        "events": dict(totals.events),
        "equipment": names_of(epoch.station) if epoch else {},
        "fix": epoch.fix._asdict() if epoch and epoch.fix else None,
        "known_position_m": status.known_marker_m,
        "error_m": watch.error_m,
        "sky": _sky(epoch) if epoch else [],
        "vertical_tec_tecu": round(vertical_tecu, 2),
        "roti_tecu_min": round(roti_tecu_min, 3),
        "clock": status.clock(),
        "biases": [each for each in status.channel_biases() if each["mode"] == mode],
        "sources": _sources(watch),
        "consumers": [_link(watch, each, each["format"]) for each in watch.consumers()],
    }


def course(watch: Watch, since_s: float = 0.0) -> Json:
    """What has happened after a time, in GPS seconds, and the SBAS grid."""
    rows = watch.history.rows if watch.history else np.empty((0, len(COLUMNS)))
    known_m, fixed = watch.engine.status.known_marker_m, rows[np.isfinite(rows[:, _X])]
    reference_m: Vector | None = known_m or (
        tuple(fixed[0, _X : _X + 3].tolist()) if len(fixed) else None
    )
    rows = rows[rows[:, _TIME] > since_s].copy()
    if reference_m:
        rows[:, _X : _X + 3] = watch.local_m(rows[:, _X : _X + 3], reference_m)
    rows[:, _FREQUENCY] *= 1e12
    events = sorted((*watch.notable, *watch.routine), key=lambda event: event.time_ns)
    return {
        "reference_m": reference_m,
        "is_known": known_m is not None,
        "rows": rows.round(3).tolist(),
        "events": [_event(each) for each in events if not 0 < each.time_ns * 1e-9 <= since_s],
    }


def grid(watch: Watch) -> list[tuple[int, int, float]]:
    """Latitude, longitude and vertical delay of the chosen service's fresh, monitored points."""
    return watch.engine.status.sbas_grid()


def _event(event: Event) -> Json:
    return {"time_s": event.time_ns * 1e-9, "kind": event.kind, "message": event.placed_message}


def _sky(epoch: Epoch) -> list[Json]:
    sky, rows, entries = epoch.satellites, epoch.observations, []
    mode = epoch.fix.mode if epoch.fix else ""
    signals, strengths, locks = (
        rows[name].tolist() for name in ("signal", "cn0_dbhz", "lock_time_s")
    )
    corrections_m = sky["sbas_correction_m" if mode == "sbas" else "correction_m"]
    columns = {
        "elevation_deg": np.degrees(sky["elevation_rad"]),
        "azimuth_deg": np.degrees(sky["azimuth_rad"]) % 360,
        "residual_m": sky["residual_m"],
        "correction_m": np.where(
            (sky["status"] == USED) & (mode in ("sbas", "ssr")), corrections_m, math.nan
        ),
        "bias_m": sky["bias_m"],
        "ionosphere_m": sky["grid_delay_m"],
    } | {name: sky[name] for name in _TEC_FIELDS}
    values = np.column_stack([*columns.values()]).round(2).tolist()
    for (satellite, first, end, status, calibration), own in zip(
        sky[["satellite", "first_row", "end_row", "status", "tec_calibration"]].tolist(),
        values,
        strict=True,
    ):
        entries.append(
            {
                "satellite": satellite_name(satellite),
                "status": STATUS_NAMES[status],
                **dict(zip(columns, own, strict=True)),
                "tec_calibration": TEC_CALIBRATIONS[calibration],
                "arc_s": round(locks[first], 1),
                "cn0_dbhz": {
                    signal_name(satellite, signals[at]): round(strengths[at], 1)
                    for at in range(first, end)
                },
            }
        )
    return entries


def _sources(watch: Watch) -> list[Json]:
    found = []
    for inlet in watch.engine.inlets:
        tally = inlet.decoder.tally
        facts = {"name": inlet.name, "bytes": tally.bytes, "messages": tally.messages.total()}
        found.append(
            _link(watch, facts, "source")
            | {"errors": tally.damaged_frames + tally.damaged_messages}
        )
    return found


def _link(watch: Watch, facts: Json, role: str) -> Json:
    name = facts["name"]
    return facts | {
        "connected": watch.connected.get(name),
        "bytes_per_s": watch.rate_per_s(f"{role} {name}", facts["bytes"]),
        "reconnections": watch.link_events[name, "disconnected"],
        "errors": watch.link_events[name, "peer_dropped"] + watch.link_events[name, "warning"],
    }
