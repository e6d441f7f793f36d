"""Applies a stored calibration, and watches whether it still holds."""

import math

import numpy as np

from rtproc.filters.channel_bias import PRIOR_VARIANCES_M2
from rtproc.gnss.calibration import CODES, Calibration
from rtproc.gnss.records import Event, Station, warning
from rtproc.gnss.results import MODES, PRECISE
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, UNKNOWN_CHANNEL, satellite_name
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel

_CODE_COUNT = len(CODES)
STORED = row_type(
    channel="i8",
    biases_m=("f8", (_CODE_COUNT, _CODE_COUNT)),
    variances_m2=("f8", (_CODE_COUNT, _CODE_COUNT)),
)
"""By first and second signal; a single code is paired with itself."""
SECOND_WEIGHT = 1.0 / (1.0 - (9 / 7) ** 2)
"""Of L2 in the ionosphere-free sum, on every channel."""

_WATCH_INTERVAL_NS = 5 * MINUTE_NS
_DRIFT_SIGMAS, _LEAST_DRIFT_M = 4.0, 0.5


class StoredBiases:
    def __init__(self, calibration: Calibration | None) -> None:
        self.calibration = calibration
        self.table = np.zeros(PER_SYSTEM, STORED)
        self.table["biases_m"] = np.nan
        self._modes: set[int] = set()
        self._vetted: tuple[Station, str] | None = None
        self._told: set[tuple[str, object]] = set()
        self._watched_ns = 0
        self.drift_m = 0.0
        """The largest significant change from the calibration, as of the latest look."""
        if calibration:
            self._fill(calibration)
            self._modes = {
                mode
                for mode, name in enumerate(MODES)
                if not calibration.source or calibration.source.mode == name
            }

    def holds_for(self, mode: int) -> bool:
        return mode in self._modes

    def _fill(self, calibration: Calibration) -> None:
        biases_m, variances_m2 = self.table["biases_m"], self.table["variances_m2"]
        for entry in calibration.biases:
            place = (
                int(entry.satellite[1:]),
                CODES.index(entry.signal[:3]),
                CODES.index(entry.signal[-3:]),
            )
            self.table["channel"][place[0]], biases_m[place], variances_m2[place] = (
                entry.channel,
                entry.bias_m,
                entry.sigma_m**2,
            )
        # A pair that is not listed follows from its codes.
        for first, second in ((0, 2), (0, 3), (1, 2), (1, 3)):
            lacking = np.isnan(biases_m[:, first, second])
            for values, power in ((biases_m, 1), (variances_m2, 2)):
                values[lacking, first, second] = (
                    (1.0 - SECOND_WEIGHT) ** power * values[:, first, first]
                    + SECOND_WEIGHT**power * values[:, second, second]
                )[lacking]

    def vet(self, time_ns: int, station: Station, antenna: str, agency: str) -> list[Event]:
        """Compare what the calibration was made with against what the run has."""
        if self.calibration is None or self._vetted == (station, agency):
            return []
        self._vetted, made, source = (
            (station, agency),
            self.calibration.equipment,
            self.calibration.source,
        )
        events = []
        for part, then, now in (
            ("receiver", made.receiver, station.receiver),
            ("receiver serial number", made.receiver_serial, station.receiver_serial),
            ("firmware", made.firmware, station.firmware),
            ("antenna", made.antenna, antenna),
        ):
            if then and now and then.upper().split() != now.upper().split():
                events += self._once(
                    time_ns,
                    "calibration_mismatch",
                    part,
                    f"The calibration was made with another {part} ({then}, "
                    f"not {now}) and may be metres off; calibrate again.",
                )
        if (
            source
            and source.provider
            and agency
            and source.mode == MODES[PRECISE]
            and source.provider != agency
        ):
            self._modes.clear()
            events += self._once(
                time_ns,
                "calibration_mismatch",
                "source",
                f"The calibration holds for {source.provider}'s clocks, not {agency}'s, "
                "so positions do without it.",
            )
        if station.calibrated:
            self.table["biases_m"] *= 0.0
            events += self._once(
                time_ns,
                "already_calibrated",
                "",
                "The observations are calibrated already, so the biases are not taken off again.",
            )
        if self.calibration.partial:
            events += self._once(
                time_ns,
                "partial_calibration",
                "",
                "The calibration is partial. " + " ".join(self.calibration.caveats),
            )
        return events

    def watch(self, time_ns: int, mode: int, live: Array, rows: Array) -> list[Event]:
        """Now and then, hold the run's source, channels and own estimates against the file."""
        if self.calibration is None or abs(time_ns - self._watched_ns) < _WATCH_INTERVAL_NS:
            return []
        self._watched_ns, self.drift_m, events = time_ns, 0.0, []
        source = self.calibration.source
        for satellite, channel in set(
            rows[["satellite", "channel"]][rows["satellite"] // PER_SYSTEM == GLONASS].tolist()
        ):
            entry = self.table[satellite % PER_SYSTEM]
            if (
                channel not in (entry.channel, UNKNOWN_CHANNEL)
                and np.isfinite(entry.biases_m).any()
            ):
                events += self._once(
                    time_ns,
                    "calibration_mismatch",
                    satellite,
                    f"{satellite_name(satellite)} has changed its channel since the "
                    "calibration, and goes without.",
                )
        if self.holds_for(mode):
            return events + self._drifts(time_ns, live[0]) + self._drifts(time_ns, live[1])
        if source:
            events += self._once(
                time_ns,
                "calibration_mismatch",
                "source",
                f"The calibration holds for {source.mode} orbits and clocks, "
                f"so {MODES[mode]} positions do without it.",
            )
        return events

    def _drifts(self, time_ns: int, live: Array) -> list[Event]:
        slots = np.flatnonzero(
            live["applied"]
            & (live["channel"] == self.table["channel"])
            & (live["signals"].max(1) < _CODE_COUNT)
        )
        firsts, seconds = live["signals"][slots, 0], live["signals"][slots].max(1)
        changes_m = live["bias_m"][slots] - self.table["biases_m"][slots, firsts, seconds]
        if np.isfinite(changes_m).sum() < 3:
            return []
        changes_m -= np.nanmedian(changes_m)
        limits_m = _DRIFT_SIGMAS * np.sqrt(
            live["variance_m2"][slots] + self.table["variances_m2"][slots, firsts, seconds]
        )
        events = []
        for slot, change_m, limit_m in zip(
            slots.tolist(), changes_m.tolist(), limits_m.tolist(), strict=True
        ):
            if not abs(change_m) > max(limit_m, _LEAST_DRIFT_M):
                continue
            self.drift_m = max(self.drift_m, abs(change_m))
            if ("drift", slot) not in self._told:
                self._told.add(("drift", slot))
                name = satellite_name(GLONASS * PER_SYSTEM + slot)
                text = (
                    f"{name}'s bias has moved {change_m:+.2f} m from the calibration; "
                    "calibrate again."
                )
                events.append(
                    Event(
                        time_ns,
                        "calibration_drift",
                        text,
                        {"satellite": name, "change_m": round(change_m, 3)},
                    )
                )
        return events

    def _once(self, time_ns: int, cause: str, subject: object, text: str) -> list[Event]:
        if (cause, subject) in self._told:
            return []
        self._told.add((cause, subject))
        return [warning(time_ns, cause, text)]


@kernel
def stored_code_bias_m(stored: Array, row: Row) -> float:
    """NaN if the calibration has none for this signal on its present channel."""
    entry = stored[row.satellite % PER_SYSTEM]
    if (
        row.satellite // PER_SYSTEM != GLONASS
        or row.signal >= _CODE_COUNT
        or (row.channel != entry.channel and row.channel != UNKNOWN_CHANNEL)
    ):
        return math.nan
    return entry.biases_m[row.signal, row.signal]


@kernel
def set_stored_bias(stored: Array, view: Row, rows: Array) -> None:
    entry, first = stored[view.satellite % PER_SYSTEM], rows[view.primary_row]
    second = rows[max(view.primary_row, view.secondary_row)]
    view.bias_m, view.bias_variance_m2 = math.nan, PRIOR_VARIANCES_M2[int(view.secondary_row >= 0)]
    if first.channel == entry.channel and not math.isnan(
        entry.biases_m[first.signal, second.signal]
    ):
        view.bias_m = entry.biases_m[first.signal, second.signal]
        view.bias_variance_m2 = entry.variances_m2[first.signal, second.signal]
