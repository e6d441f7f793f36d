"""Epochs and events as JSON lines. A value that is not available is null."""

import math
from typing import Any

import msgspec
import numpy as np

from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK
from rtproc.gnss.records import Event, TimePulse
from rtproc.gnss.results import Epoch, SatelliteReport, fields_without_time
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_NAMES
from rtproc.gnss.signals import SIGNAL_NAMES, SIGNALS_PER_SYSTEM
from rtproc.gnss.status import STATUS_NAMES, TEC_CALIBRATIONS
from rtproc.gnss.time import iso_text
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

_SATELLITES, _STATUSES = constant(SATELLITE_NAMES, object), constant(STATUS_NAMES, object)
_CALIBRATIONS = constant(TEC_CALIBRATIONS, object)
_SIGNALS = constant(
    [
        (names + ("",) * SIGNALS_PER_SYSTEM)[:SIGNALS_PER_SYSTEM]
        for names in SIGNAL_NAMES
        for _ in range(PER_SYSTEM)
    ],
    object,
)


class _Satellite(msgspec.Struct, gc=False):
    satellite: str
    status: str
    elevation_deg: float
    azimuth_deg: float
    residual_m: float
    sbas_correction_m: float
    bias_m: float
    slant_tec_tecu: float
    vertical_tec_tecu: float
    tec_sigma_tecu: float
    roti_tecu_min: float
    tec_calibration: str | None


class _Observation(msgspec.Struct, gc=False):
    satellite: str
    signal: str
    code_m: float
    phase_cycles: float
    doppler_hz: float
    cn0_dbhz: float
    lock_time_s: float
    loss_of_lock: bool
    half_cycle: bool


def encode_event(event: Event) -> bytes:
    time_gps = iso_text(event.time_ns) if event.time_ns else None
    fields = {"time_gps": time_gps, "kind": event.kind, **event.details, "message": event.message}
    return msgspec.json.encode(fields) + b"\n"


@kernel
def _rounded(value: float, steps_per_unit: float) -> float:
    return np.rint(value * steps_per_unit) / steps_per_unit


@kernel
def _sky_columns(sky: Table[SatelliteReport]) -> Array:
    """The numbers of `_Satellite`, in its order and rounded, by field and satellite."""
    columns = np.empty((9, len(sky)))
    for member in range(len(sky)):
        view = sky[member]
        values = (
            _rounded(math.degrees(view.elevation_rad), 1e4),
            _rounded(math.degrees(view.azimuth_rad), 1e4),
            _rounded(view.residual_m, 1e4),
            _rounded(view.sbas_correction_m, 1e4),
            _rounded(view.bias_m, 1e4),
            _rounded(view.slant_tec_tecu, 1e3),
            _rounded(view.vertical_tec_tecu, 1e3),
            _rounded(view.tec_sigma_tecu, 1e3),
            _rounded(view.roti_tecu_min, 1e3),
        )
        for column, value in enumerate(values):
            columns[column, member] = value
    return columns


def encode_epoch(epoch: Epoch) -> bytes:
    """The fix's fields stand at the top level, under their names in the positions file."""
    sky, rows = epoch.satellites, epoch.observations
    names, flags = rows["satellite"], rows["indicators"]
    satellites = map(
        _Satellite,
        _SATELLITES[sky["satellite"]].tolist(),
        _STATUSES[sky["status"]].tolist(),
        *_sky_columns(sky).tolist(),
        _CALIBRATIONS[sky["tec_calibration"]].tolist(),
    )
    observations = map(
        _Observation,
        _SATELLITES[names].tolist(),
        _SIGNALS[names, rows["signal"]].tolist(),
        rows["code_m"].tolist(),
        rows["phase_cycles"].tolist(),
        rows["doppler_hz"].tolist(),
        rows["cn0_dbhz"].tolist(),
        rows["lock_time_s"].tolist(),
        (flags & LOSS_OF_LOCK > 0).tolist(),
        (flags & HALF_CYCLE_UNRESOLVED > 0).tolist(),
    )
    fields = {
        "time_gps": iso_text(epoch.time_ns),
        "kind": "epoch",
        **(fields_without_time(epoch.fix) if epoch.fix else {"mode": None}),
        "clock": fields_without_time(epoch.clock),
        "troposphere": fields_without_time(epoch.troposphere) if epoch.troposphere else None,
        "sky": list(satellites),
        "observations": list(observations),
    }
    if epoch.pulses:
        fields["pulses"] = [_pulse_fields(pulse) for pulse in epoch.pulses]
    return msgspec.json.encode(fields) + b"\n"


def _pulse_fields(pulse: TimePulse) -> dict[str, Any]:
    return {
        "time_gps": iso_text(pulse.pulse_ns),
        "time_base": pulse.time_base,
        "quantization_error_s": pulse.quantization_error_s,
        "locked": pulse.is_locked,
    }


def encode_quality(time_ns: int, quality: dict[str, Any]) -> bytes:
    return (
        msgspec.json.encode({"time_gps": iso_text(time_ns), "kind": "quality", **quality}) + b"\n"
    )
