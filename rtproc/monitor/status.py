"""A station's state as the JSON that the page and other programs read. NaN becomes null."""

import math
from typing import Any

import numpy as np

from rtproc.engine.totals import names_of
from rtproc.estimators.interference.evidence import JAMMING, SPOOFING, headline
from rtproc.gnss.results import Epoch, fields_without_time
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.status import STATUS_NAMES, TEC_CALIBRATIONS, USED
from rtproc.gnss.time import iso_text
from rtproc.monitor import clock_wording, wording
from rtproc.monitor.history import accuracy_m, overhead
from rtproc.monitor.progress import Progress
from rtproc.monitor.watch import Watch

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
        "ambiguities": fix.ambiguities if fix else "",
        "satellites_used": fix.satellites if fix else 0,
        "data_age_s": round(watch.data_age_s, 1) if epoch else None,
        "is_stale": watch.is_stale,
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
    no_fix, no_base = "", (watch.engine.status.base() or {}).get("reason")
    if epoch and not epoch.fix:
        no_fix = wording.why_no_fix_now(epoch, watch.totals, watch.engine.status)
    if alarms:
        name, (_, text) = next(iter(alarms.items()))
        if name in (JAMMING, SPOOFING):  # The list of alarms has the evidence.
            return "alarm", headline(name)
        if name == "no_data" or watch.is_stale:
            return "alarm", _silence(watch)
        if name == "stale_corrections" and no_base:
            return "alarm", no_base
        return "alarm", no_fix if no_fix and name == "few_satellites" else text
    if epoch is None or watch.is_stale:
        return "waiting", _silence(watch)
    if no_base:
        return "alarm", no_base
    if reason := no_fix or (watch.progress().obstacle if watch.progress else ""):
        return "waiting", reason
    return "good", "Positions are coming, and no alarm is open."


def _silence(watch: Watch) -> str:
    span = f"for {watch.data_age_s:.0f} s" if watch.totals.epochs else "yet"
    links = ((inlet.name, watch.links[inlet.name]) for inlet in watch.engine.inlets)
    causes = [f"{name}: {link.failure}" for name, link in links if link.failure]
    return " ".join([f"No epoch has come {span}.", *causes])


def full(name: str, watch: Watch) -> Json:
    status, epoch, totals = watch.engine.status, watch.totals.latest, watch.totals
    fix, settings = epoch.fix if epoch else None, watch.engine.settings
    progress = watch.progress() if watch.progress else None
    vertical_tecu, roti_tecu_min = overhead(epoch.satellites) if epoch else (math.nan, math.nan)
    delays = epoch.troposphere if epoch else None
    is_calibrating = progress is not None and progress.job == "calibration"
    reasons = wording.satellite_sentences(epoch, settings.mask, is_calibrating) if epoch else []
    return brief(name, watch) | {
        "epochs": totals.epochs,
        "fixes": totals.fixes,
        "fixed_epochs": totals.ambiguities.fixed,
        "events": dict(totals.events),
        "equipment": names_of(epoch.station) if epoch else {},
        "fix": fields_without_time(fix) if fix else None,
        "accuracy_m": [round(each, 4) for each in accuracy_m(epoch)] if epoch and fix else None,
        "corrections": wording.corrections_sentence(fix, status, settings),
        "base": status.base(),
        "known_position_m": status.known_marker_m,
        "error_m": watch.error_m,
        "sky": _sky(epoch, reasons) if epoch else [],
        "vertical_tec_tecu": round(vertical_tecu, 2),
        "roti_tecu_min": round(roti_tecu_min, 3),
        "troposphere": fields_without_time(delays) if delays else None,
        "clock": (clock := status.clock()),
        "timing": _timing(watch, clock),
        "biases": watch.biases(),
        "sources": _sources(watch),
        "consumers": [_link(watch, each, each["format"]) for each in watch.consumers()],
        "progress": _progress(progress) if progress else None,
    }


def _timing(watch: Watch, clock: Json) -> Json:
    epoch, pulse, tracks = watch.totals.latest, watch.engine.status.pulse, watch.tracks()
    is_laboratory = clock_wording.is_laboratory(clock, watch.has_been_atomic)
    feeds = [each for each in watch.consumers() if each["format"] == "chrony"]
    facts = clock_wording.clock_facts(clock) if is_laboratory else {}
    for each in feeds:
        facts[f"Feed for chrony at {each['name']}" if feeds[1:] else "Feed for chrony"] = (
            clock_wording.feed_text(each)
        )
    if pulse:
        facts["Pulse correction"] = clock_wording.pulse_text(pulse)
    for each in tracks:
        facts["Latest track, {system} {code}".format(**each)] = clock_wording.track_text(each)
    return {
        "is_laboratory": is_laboratory,
        "phase_s": epoch.clock.phase_s if epoch else None,
        "pulse_correction_s": pulse.quantization_error_s if pulse and pulse.is_locked else None,
        "tracks": tracks,
        "scale": clock_wording.scale_name(clock["time_scale"]),
        "facts": facts,
        "limits": clock_wording.limits_sentence(clock),
    }


def _progress(progress: Progress) -> Json:
    return {name: value for name, value in vars(progress).items() if name != "biases"}


def _sky(epoch: Epoch, reasons: list[str]) -> list[Json]:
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
    for (satellite, first, end, status, calibration), own, reason in zip(
        sky[["satellite", "first_row", "end_row", "status", "tec_calibration"]].tolist(),
        values,
        reasons,
        strict=True,
    ):
        entries.append(
            {
                "satellite": satellite_name(satellite),
                "status": STATUS_NAMES[status],
                "reason": reason,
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
            _link(watch, facts, "source") | {"is_base": inlet.is_base, "errors": tally.damaged}
        )
    return found


def _link(watch: Watch, facts: Json, role: str) -> Json:
    name = facts["name"]
    link = watch.links[name]
    return facts | {
        "connected": link.connected,
        "has_connected": link.connections > 0,
        "bytes_per_s": watch.rate_per_s(f"{role} {name}", facts["bytes"]),
        "reconnections": link.reconnections,
        "failed_attempts": link.failed_attempts,
        "errors": link.errors,
    }
