"""The stations' state for Prometheus. A value that is not available has no sample."""

import math
from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from rtproc.engine.base.states import IN_USE
from rtproc.gnss.modes import MODES, RTK
from rtproc.monitor.alarms import DELAYS_S
from rtproc.monitor.clock_metrics import CLOCK_FAMILIES, clock_samples
from rtproc.monitor.status import Json

_FAMILIES = {
    "up": ("", "1 while valid epochs arrive"),
    "data_age_seconds": ("", "Since the latest epoch"),
    "corrections_age_seconds": ("", "Since the latest correction"),
    "epochs_total": ("", "Epochs processed"),
    "fixes_total": ("", "Epochs with a position"),
    "events_total": ("kind", "Events, slips among them"),
    "alarm_open": ("alarm", "1 while the alarm is open"),
    "solution_mode": ("mode", "1 for the source of orbits and clocks in use, or for rtk"),
    "ambiguities": ("state", "1 for the state of a position from carrier phase"),
    "fixed_epochs_total": ("", "Epochs with fixed ambiguities"),
    "base_in_use": ("", "1 while the base of a rover can be used"),
    "base_age_seconds": ("", "Age of the base's measurements in the position"),
    "base_distance_meters": ("", "From the base"),
    "zenith_delay_meters": ("", "The troposphere's total zenith delay, by PPP"),
    "satellites_tracked": ("", "Satellites tracked"),
    "satellites_used": ("", "Satellites in the position"),
    "pdop": ("", "Position dilution of precision"),
    "position_error_meters": ("axis", "From the known marker"),
    "protection_level_meters": ("axis", "Horizontal and vertical"),
    "signal_strength_dbhz": ("", "Mean of the first signals of the satellites in use"),
    **CLOCK_FAMILIES,
    "glonass_bias_meters": ("satellite signal", "Estimated channel bias"),
    "vertical_tec_tecu": ("", "Median vertical TEC of the satellites above 30 degrees"),
    "roti_tecu": ("", "Largest rate-of-TEC index above 30 degrees, in TEC units a minute"),
    "source_bytes_total": ("source", "Bytes received"),
    "source_errors_total": ("source", "Damaged frames and records"),
    "source_reconnections_total": ("source", "Connections made again after a loss"),
    "source_failed_attempts_total": ("source", "Attempts to connect that failed"),
    "consumer_bytes_total": ("target format", "Bytes published for epochs"),
    "consumer_readers": ("target format", "Readers connected"),
}


def _samples(state: Json, is_up: bool) -> Iterator[tuple[Any, ...]]:
    """Each is a family, a value and its labels."""
    fix = state["fix"] or {}
    strengths = [
        next(iter(each["cn0_dbhz"].values())) for each in state["sky"] if each["status"] == "used"
    ]
    yield from {
        "up": is_up,
        "data_age_seconds": state["data_age_s"],
        "corrections_age_seconds": state["corrections_age_s"],
        "epochs_total": state["epochs"],
        "fixes_total": state["fixes"],
        "fixed_epochs_total": state["fixed_epochs"],
        "base_in_use": state["base"] and state["base"]["state"] == IN_USE,
        "base_age_seconds": fix.get("base_age_s"),
        "base_distance_meters": fix.get("base_distance_m"),
        "zenith_delay_meters": (state["troposphere"] or {}).get("zenith_delay_m"),
        "satellites_tracked": len(state["sky"]),
        "satellites_used": state["satellites_used"],
        "pdop": fix.get("pdop"),
        "signal_strength_dbhz": sum(strengths) / len(strengths) if strengths else None,
        "vertical_tec_tecu": state["vertical_tec_tecu"],
        "roti_tecu": state["roti_tecu_min"],
    }.items()
    yield from clock_samples(state)
    opened = {each["alarm"] for each in state["alarms"]}
    yield from (("alarm_open", name in opened, name) for name in DELAYS_S)
    yield from (
        ("events_total", count, kind) for kind, count in ({"slip": 0} | state["events"]).items()
    )
    yield from (("solution_mode", mode == state["mode"], mode) for mode in (*MODES, RTK))
    yield from (("ambiguities", each == state["ambiguities"], each) for each in ("float", "fixed"))
    for value_m, axis in zip(state["error_m"] or (), ("east", "north", "up"), strict=False):
        yield "position_error_meters", value_m, axis
    yield "protection_level_meters", fix.get("hpl_m"), "horizontal"
    yield "protection_level_meters", fix.get("vpl_m"), "vertical"
    for each in state["biases"]:
        yield "glonass_bias_meters", each["bias_m"], each["satellite"], each["signal"]
    for each in state["sources"]:
        for name in ("bytes", "errors", "reconnections", "failed_attempts"):
            yield f"source_{name}_total", each[name], each["name"]
    for each in state["consumers"]:
        yield "consumer_bytes_total", each["bytes"], each["name"], each["format"]
        yield "consumer_readers", each["readers"], each["name"], each["format"]


class Metrics:
    def __init__(self) -> None:
        self._families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"rtproc_{name}", f"{text}.", labels=["station", *labels.split()]
            )
            for name, (labels, text) in _FAMILIES.items()
        }

    def add(self, state: Json, is_up: bool) -> None:
        for name, value, *labels in _samples(state, is_up):
            if value is not None and not math.isnan(value):
                texts = [
                    each.encode(errors="replace").decode() for each in (state["name"], *labels)
                ]
                self._families[name].add_metric(texts, float(value))

    def collect(self) -> list[Metric]:
        return list(self._families.values())

    def encode(self) -> bytes:
        return generate_latest(self)
