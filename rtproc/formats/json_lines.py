"""Epochs and events as JSON lines. A value that is not available is null."""

import msgspec
import numpy as np

from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_NAMES
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.gnss.sky import STATUS_NAMES
from rtproc.gnss.time import iso_text


class _Satellite(msgspec.Struct, gc=False):
    satellite: str
    status: str
    elevation_deg: float
    azimuth_deg: float
    residual_m: float
    sbas_correction_m: float
    bias_m: float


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


def encode_epoch(epoch: Epoch) -> bytes:
    """The fix's fields stand at the top level, under their names in the positions file."""
    sky = epoch.satellites
    satellites = map(
        _Satellite,
        [SATELLITE_NAMES[satellite] for satellite in sky["satellite"].tolist()],
        [STATUS_NAMES[status] for status in sky["status"].tolist()],
        *(np.degrees(sky[name]).round(2).tolist() for name in ("elevation_rad", "azimuth_rad")),
        *(sky[name].round(3).tolist() for name in ("residual_m", "sbas_correction_m", "bias_m")),
    )
    observations = [
        _Observation(
            SATELLITE_NAMES[satellite],
            SIGNAL_NAMES[satellite // PER_SYSTEM][signal],
            *(code_m, phase_cycles, doppler_hz, cn0_dbhz, lock_time_s),
            bool(flags & LOSS_OF_LOCK),
            bool(flags & HALF_CYCLE_UNRESOLVED),
        )
        for satellite, signal, _, flags, code_m, phase_cycles, doppler_hz, cn0_dbhz, lock_time_s, _
        in epoch.observations.tolist()
    ]  # fmt: skip
    fields = {
        "time_gps": iso_text(epoch.time_ns),
        "kind": "epoch",
        **(epoch.fix._asdict() if epoch.fix else {"mode": None}),
        "sky": list(satellites),
        "observations": observations,
    }
    return msgspec.json.encode(fields) + b"\n"
