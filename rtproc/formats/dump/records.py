"""What the decoders make of a message, with the names and units of rtproc's own records."""

import dataclasses
import enum
import math
import re
from collections.abc import Iterator
from typing import Any

from rtproc.formats.dump.fields import row, wrapped_rows
from rtproc.formats.dump.sbas import sbas_rows
from rtproc.gnss import products, records
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK
from rtproc.gnss.records import Record
from rtproc.gnss.satellites import (
    GLONASS,
    PER_SYSTEM,
    SYSTEM_LETTERS,
    SYSTEM_NAMES,
    UNKNOWN_CHANNEL,
    satellite_name,
)
from rtproc.gnss.signals import signal_name
from rtproc.gnss.time import LAST_WEEK, WEEK_NS, iso_text
from rtproc.numerics.arrays import Array

_MEASURED = (
    "code_m",
    "phase_cycles",
    "doppler_hz",
    "cn0_dbhz",
    "lock_time_s",
    "code_sigma_m",
    "phase_sigma_cycles",
)


def time_text(time_ns: int) -> str | None:
    """None for the values that stand for "always" or "unknown"."""
    return iso_text(time_ns) if 0 < time_ns < LAST_WEEK * WEEK_NS else None


def record_rows(record: Record) -> Iterator[str]:
    match record:
        case records.Observations():
            yield from _observation_rows(record)
        case records.Ephemerides():
            for fields in _dicts(record.rows):
                yield from _ephemeris_rows(fields)
        case records.SbasMessage():
            yield from sbas_rows(record)
        case records.GeoEphemeris():
            yield from wrapped_rows("geo_ephemeris", dict(record.message))
        case records.Klobuchar():
            alpha, beta = record.coefficients[:4], record.coefficients[4:]
            yield row("klobuchar", {"alpha": alpha, "beta": beta})
        case records.LeapSeconds():
            yield f"leap_seconds={record.count}"
        case records.TimeOffset():
            fields = _readable(dataclasses.asdict(record))
            yield row("time_offset", fields | {"system": SYSTEM_NAMES[record.system]})
        case records.StationFacts():
            facts = dict(record.fields)
            for label, text in facts.pop("header_records", ()):
                yield row("header", {"label": label, "text": text.rstrip()})
            yield from wrapped_rows("station", facts)
        case records.GlonassChannels():
            channels = {satellite_name(key): value for key, value in record.channels.items()}
            yield from wrapped_rows("glonass_channels", dict(sorted(channels.items())))
        case products.SatelliteSeries():
            yield from _series_rows(record)
        case products.Antennas():
            for antenna in record.antennas:
                yield from _antenna_rows(antenna)
        case products.CodeBiases():
            for station, table in ((None, record.rows), *record.stations.items()):
                yield from (_bias_row(station, fields) for fields in _dicts(table))
        case products.PhaseBiases():
            yield from map(_phase_bias_row, _dicts(record.rows))
        case products.IonosphereMaps():
            yield from _map_rows(record)
        case products.StationCoordinates():
            yield from _marker_rows(record)
        case products.Attitudes():
            yield from _attitude_rows(record)
        case products.OceanLoading():
            for site in record.sites:
                arrays = {"amplitudes_m": site.amplitudes_m, "lags_deg": site.lags_deg}
                flat = {name: values.ravel().tolist() for name, values in arrays.items()}
                yield row("loading", site._asdict() | flat)
        case products.PolarMotion():
            for time_ns, x, y in record.rows:
                yield row("pole", {"time_gps": time_text(time_ns), "x_arcsec": x, "y_arcsec": y})
        case _:
            label = re.sub(r"\B(?=[A-Z])", "_", type(record).__name__).lower()
            yield row(label, _readable(dataclasses.asdict(record)))


def _dicts(table: Array) -> Iterator[dict[str, Any]]:
    names = table.dtype.names or ()
    return (dict(zip(names, values, strict=True)) for values in table.tolist())


def _readable(fields: dict[str, Any]) -> dict[str, Any]:
    """Times as dates, and verdicts as words."""
    found: dict[str, Any] = {}
    for name, value in fields.items():
        if name.endswith("_ns"):
            found[f"{name.removesuffix('_ns')}_gps"] = time_text(value)
        elif value != ():
            found[name] = value.name.lower() if isinstance(value, enum.Enum) else value
    return found


def _observation_rows(record: records.Observations) -> Iterator[str]:
    """Nearly all of a dump's lines are these, so they take the short way."""
    start, rows = row("observation", {"time_gps": time_text(record.time_ns)}), record.rows
    names = ("satellite", "signal", "channel", "indicators", *_MEASURED)
    columns = (rows[name].tolist() for name in names)
    for satellite, signal, channel, flags, *values in zip(*columns, strict=True):
        words = [
            f"{start} satellite={satellite_name(satellite)} signal={signal_name(satellite, signal)}"
        ]
        words += [
            f"{name}={value:.3f}"
            for name, value in zip(_MEASURED, values, strict=True)
            if not math.isnan(value)
        ]
        if satellite // PER_SYSTEM == GLONASS and channel != UNKNOWN_CHANNEL:
            words.append(f"channel={channel}")
        words += ["loss_of_lock=1"] * bool(flags & LOSS_OF_LOCK)
        words += ["half_cycle=1"] * bool(flags & HALF_CYCLE_UNRESOLVED)
        yield " ".join(words)
    if not len(rows):
        yield f"{start} signals=0"


def _ephemeris_rows(fields: dict[str, Any]) -> Iterator[str]:
    """One row type serves all systems, and holds zeros for the terms of the others."""
    satellite = fields.pop("satellite")
    kept = (
        ("iode", "health", "channel") if satellite // PER_SYSTEM == GLONASS else ("iode", "health")
    )
    stated = {name: value for name, value in fields.items() if value or name in kept}
    return wrapped_rows(f"ephemeris satellite={satellite_name(satellite)}", _readable(stated))


def _series_rows(series: products.SatelliteSeries) -> Iterator[str]:
    facts = {"agency": series.agency, "frame": series.frame, "antenna_model": series.antenna_model}
    yield row("file", {name: text or None for name, text in facts.items()})
    names = list(map(satellite_name, series.satellites.tolist()))
    if series.wide_lanes_cycles is not None:
        for name, cycles in zip(names, series.wide_lanes_cycles.tolist(), strict=True):
            if not math.isnan(cycles):
                yield row("wide_lane_bias", {"satellite": name, "cycles": cycles})
    for index, time_ns in enumerate(series.times_ns.tolist()):
        for column, name in enumerate(names):
            values = {"clock_m": series.clocks_m[index, column]}
            if series.positions_m is not None:
                position_m = series.positions_m[index, column].tolist()
                values = dict(zip(("x_m", "y_m", "z_m"), position_m, strict=True)) | values
            if not all(map(math.isnan, values.values())):
                if series.predicted is not None and series.predicted[index, column].any():
                    values["predicted"] = 1
                yield row("state", {"time_gps": time_text(time_ns), "satellite": name} | values)


def _marker_rows(record: products.StationCoordinates) -> Iterator[str]:
    for marker, solutions in record.solutions.items():
        for each in solutions:
            fields = {"marker": marker, "epoch_gps": time_text(each.epoch_ns)}
            motion = {"position_m": each.position_m, "velocity_m_year": each.velocity_m_year}
            yield row("station", fields | motion | {"solution": each.name})
    for (marker, name), start_ns in record.discontinuities_ns.items():
        fields = {"marker": marker, "solution": name, "from_gps": time_text(start_ns)}
        yield row("discontinuity", fields)


def _attitude_rows(record: products.Attitudes) -> Iterator[str]:
    for time_ns, quaternions in zip(record.times_ns.tolist(), record.quaternions, strict=True):
        for satellite, parts in zip(record.satellites.tolist(), quaternions.tolist(), strict=True):
            if not math.isnan(parts[0]):
                fields = {"time_gps": time_text(time_ns), "satellite": satellite_name(satellite)}
                yield row("attitude", fields | {"quaternion": [round(each, 7) for each in parts]})


def _antenna_rows(antenna: products.Antenna) -> Iterator[str]:
    for (system, band), pattern in antenna.patterns.items():
        fields = {
            "name": antenna.name,
            "satellite": satellite_name(antenna.satellite) if antenna.satellite else None,
            "from_gps": time_text(antenna.valid_from_ns),
            "until_gps": time_text(antenna.valid_until_ns),
            "band": f"{SYSTEM_LETTERS[system]}{band:02d}",
            "offset_m": pattern.offset_m,
            "angles_deg": pattern.angles_deg.tolist(),
            "variations_m": pattern.variations_m.tolist(),
        }
        yield row("antenna", fields)


def _bias_row(station: str | None, fields: dict[str, Any]) -> str:
    satellite, other = fields["satellite"], fields["other_signal"]
    name = satellite_name(satellite)
    names = {
        "satellite": name if satellite % PER_SYSTEM else name[0],
        "signal": signal_name(satellite, fields["signal"]),
        "other_signal": signal_name(satellite, other) if other >= 0 else None,
    }
    return row("code_bias", {"station": station} | _readable(fields) | names)


def _phase_bias_row(fields: dict[str, Any]) -> str:
    satellite = fields["satellite"]
    names = {
        "satellite": satellite_name(satellite),
        "signal": signal_name(satellite, fields["signal"]),
    }
    kept = {name: fields[name] for name in ("bias_m", "start_ns", "end_ns")}
    return row("phase_bias", names | _readable(kept))


def _map_rows(maps: products.IonosphereMaps) -> Iterator[str]:
    for time_ns, grid_m in zip(maps.times_ns.tolist(), maps.delays_m, strict=True):
        for index, delays_m in enumerate(grid_m.round(4).tolist()):
            fields = {
                "time_gps": time_text(time_ns),
                "height_m": maps.height_m,
                "latitude_deg": maps.first_deg[0] + index * maps.step_deg[0],
                "first_longitude_deg": maps.first_deg[1],
                "step_deg": maps.step_deg[1],
                "l1_delays_m": delays_m,
            }
            yield row("map", fields)
