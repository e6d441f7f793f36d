"""The clock's families of `metrics.py`."""

from collections.abc import Iterator
from typing import Any

from rtproc.monitor.stability_figures import figure_of
from rtproc.monitor.status import Json

_DEVIATIONS = {
    "clock_allan_deviation_ratio": ("ADEV", "Overlapping Allan deviation"),
    "clock_modified_allan_deviation_ratio": ("MDEV", "Modified Allan deviation"),
    "clock_hadamard_deviation_ratio": ("HDEV", "Overlapping Hadamard deviation"),
    "clock_time_deviation_seconds": ("TDEV", "Time deviation"),
}
_BOUNDS = ("estimate", "low", "high")

CLOCK_FAMILIES = {
    "clock_offset_seconds": ("", "The receiver's clock less the time scale of clock_info"),
    "clock_frequency_offset_ratio": ("", "Fractional frequency offset"),
    "clock_trusted": ("", "1 while the clock counts as atomic"),
    "clock_info": ("time_scale estimator", "What the clock is measured against, and how"),
    "clock_phase_seconds": ("", "The clock by carrier phase, from an arbitrary start"),
    "clock_utc_offset_seconds": ("", "The clock less UTC as broadcast, whole seconds aside"),
    "clock_system_offset_seconds": ("system", "The clock less the system's own time"),
    "system_time_offset_seconds": ("system origin", "Less GPS time, measured or broadcast"),
    "clock_delays_stated": ("", "1 if the delays of all signals in use are stated"),
    **{
        name: ("tau bound", f"{text} since the start, with its 68% interval")
        for name, (_, text) in _DEVIATIONS.items()
    },
    "clock_mtie_seconds": ("tau", "Maximum time interval error since the start"),
    "clock_stability_floor_ratio": ("tau", "The Allan deviation of the measurement itself"),
    "clock_limited_by_measurement": ("tau", "1 where the clock may be steadier than it seems"),
    "pulse_correction_seconds": ("", "The receiver's quantization error of its next pulse"),
    "chrony_sending": ("target", "1 while chronyd gets samples"),
    "chrony_samples_total": ("target", "Samples sent to chronyd"),
    "chrony_withheld_total": ("target", "Epochs that gave chronyd no sample"),
    "chrony_offset_seconds": ("target", "UTC less this computer's time, by the latest sample"),
    "cggtts_refsys_seconds": ("system code", "Mean over the satellites of the latest track"),
    "cggtts_scatter_seconds": ("system code", "Between the satellites of the latest track"),
    "cggtts_satellites": ("system code", "In the latest track"),
    "cggtts_tracks_total": ("system code", "Periods of the schedule that have tracks"),
}


def clock_samples(state: Json) -> Iterator[tuple[Any, ...]]:
    clock = state["clock"]
    yield from {
        "clock_offset_seconds": clock["offset_s"],
        "clock_frequency_offset_ratio": clock["frequency_offset"],
        "clock_trusted": clock["trusted"],
        "clock_phase_seconds": state["timing"]["phase_s"],
        "pulse_correction_seconds": state["timing"]["pulse_correction_s"],
        "clock_utc_offset_seconds": clock["offset_utc_s"],
        "clock_delays_stated": clock["delays"]["stated"] and not clock["delays"]["missing"],
    }.items()
    yield "clock_info", 1, clock["time_scale"], clock["estimator"]
    for each in clock["systems"]:
        system = each["system"]
        yield "clock_system_offset_seconds", each["offset_s"], system
        if system != "GPS":
            yield "system_time_offset_seconds", each["less_gps_s"], system, "measured"
            yield "system_time_offset_seconds", each["broadcast_less_gps_s"], system, "broadcast"
    for row in clock["stability"]:
        yield from _stability_samples(row, state["timing"]["is_laboratory"])
    for each in state["consumers"]:
        if each["format"] == "chrony":
            yield "chrony_sending", each["sending"], each["name"]
            yield "chrony_samples_total", each["samples"], each["name"]
            yield "chrony_withheld_total", each["withheld"], each["name"]
            yield "chrony_offset_seconds", each["offset_s"], each["name"]
    for each in state["timing"]["tracks"]:
        labels = each["system"], each["code"]
        yield "cggtts_refsys_seconds", each["refsys_ns"] * 1e-9, *labels
        yield "cggtts_scatter_seconds", each["scatter_ns"] * 1e-9, *labels
        yield "cggtts_satellites", each["satellites"], *labels
        yield "cggtts_tracks_total", each["tracks"], *labels


def _stability_samples(row: Json, is_laboratory: bool) -> Iterator[tuple[Any, ...]]:
    """All of them are some 200 series a station, which a network of quartzes does not need."""
    tau = f"{row['tau_s']:.7g}"
    yield "clock_limited_by_measurement", row["limited_by"] == "measurement", tau
    if not is_laboratory:
        yield "clock_allan_deviation_ratio", row["allan_deviation"], tau, "estimate"
        return
    for name, (statistic, _) in _DEVIATIONS.items():
        for bound, value in zip(_BOUNDS, figure_of(row, statistic), strict=True):
            yield name, value, tau, bound
    yield "clock_mtie_seconds", row["mtie_s"], tau
    yield "clock_stability_floor_ratio", row["floor"], tau
