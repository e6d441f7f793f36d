"""Real-time GNSS receiver processor. The names below are its public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.version import __version__

if TYPE_CHECKING:
    from rtproc.app.notebook.processing import process
    from rtproc.app.notebook.tables import Tables
    from rtproc.engine.engine import Engine
    from rtproc.engine.settings import Settings
    from rtproc.gnss.records import Event
    from rtproc.gnss.results import Epoch, Fix
    from rtproc.gnss.satellites import satellite_name
    from rtproc.gnss.signals import signal_name
    from rtproc.streams.calibrations import load_calibration
    from rtproc.streams.session import epochs

__all__ = [
    "ConfigurationError",
    "Engine",
    "Epoch",
    "Event",
    "Fix",
    "RtprocError",
    "Settings",
    "Tables",
    "__version__",
    "epochs",
    "load_calibration",
    "process",
    "satellite_name",
    "signal_name",
]

# Imported on first use, since the compiler takes most of a second to load.
_HOMES = {
    "Engine": "engine.engine",
    "Settings": "engine.settings",
    "Event": "gnss.records",
    "Epoch": "gnss.results",
    "Fix": "gnss.results",
    "satellite_name": "gnss.satellites",
    "signal_name": "gnss.signals",
    "epochs": "streams.session",
    "load_calibration": "streams.calibrations",
    "process": "app.notebook.processing",
    "Tables": "app.notebook.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtproc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtproc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
