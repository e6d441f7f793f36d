"""The satellites at every epoch, worked out once for all stations."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from hwsim import glonass
from hwsim.earth import LIGHT_M_S, SPIN_RAD_S, Array, turned
from hwsim.network.tides import Heavens
from hwsim.sources import Sources
from hwsim.tables import NODES, columns_of, lagrange_weights, nominal_axes
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import AntennaPattern, SatelliteSeries
from rtproc.gnss.satellites import (
    GLONASS,
    PER_SYSTEM,
    SYSTEM_LETTERS,
    SYSTEM_NAMES,
    satellite_name,
)
from rtproc.gnss.time import iso_text

CHANNELS = range(-7, 7)
LEAD_S = 0.08
"""States are for this long before each epoch, near enough to every signal's departure."""
_SPARE_CHANNELS = (-5, -6)


class Sky:
    """Arrays are by satellite and epoch."""

    def __init__(
        self, sources: Sources, times_ns: Array, systems: str, warn: Callable[[str], None]
    ) -> None:
        self.times_ns, self.heavens = times_ns, Heavens(times_ns, sources.poles)
        listed = np.unique(np.concatenate([each.satellites for each in sources.orbits]))
        listed = listed[[SYSTEM_LETTERS[each // PER_SYSTEM] in systems for each in listed]]
        before_m, positions_m, after_m = (
            _centres_m(sources.orbits, listed, times_ns, step_s - LEAD_S) for step_s in (-1, 0, 1)
        )
        velocities_m_s = (after_m - before_m) / 2.0
        clocks = np.full((2, len(listed), len(times_ns)), np.nan)
        for files in (sources.orbits, sources.clocks):
            found = _clocks(files, listed, times_ns)
            clocks = np.where(np.isnan(found), clocks, found)
        clocks[0] -= 2.0 * (positions_m * velocities_m_s).sum(-1) / LIGHT_M_S
        known = np.isfinite(clocks[0])
        kept = known.any(1)
        self.satellites: list[int] = listed[kept].tolist()
        self.names = [satellite_name(each) for each in self.satellites]
        for letter in sorted(set(systems) - {name[0] for name in self.names}):
            raise RtprocError(
                f"The SP3 files have no {SYSTEM_NAMES[SYSTEM_LETTERS.index(letter)]} orbits with "
                f"clocks for this span; give others, or leave {letter} out of --systems."
            )
        if len(empty_ns := times_ns[~known.any(0)]):
            raise RtprocError(
                f"There are no orbits with clocks at {iso_text(int(empty_ns[0]))[:19]}; "
                "add the missing SP3 file, or change --start or --hours."
            )
        self.known, self.positions_m = known[kept], positions_m[kept]
        self.velocities_m_s = velocities_m_s[kept]
        self.clocks_m, self.clock_rates_m_s = clocks[:, kept]
        self.body_axes = nominal_axes(self.positions_m, self.heavens.sun_m - self.positions_m)
        self.channels = _channels(sources, self.satellites, int(times_ns[len(times_ns) // 2]))
        self._antennas = [sources.antenna(each, int(times_ns[0])) for each in self.satellites]
        lacking = [name for name, each in zip(self.names, self._antennas, strict=True) if not each]
        if lacking and sources.antennas:
            warn(f"No ANTEX entry covers {' '.join(lacking)}, so centres of mass serve.")

    def pattern(self, member: int, band: int) -> AntennaPattern | None:
        """The band's own calibration, or else the last that the antenna has."""
        if antenna := self._antennas[member]:
            key = (antenna.satellite // PER_SYSTEM, band)
            return antenna.patterns[key if key in antenna.patterns else max(antenna.patterns)]
        return None


def _centres_m(
    files: list[SatelliteSeries], satellites: Array, times_ns: Array, shift_s: float
) -> Array:
    """Lagrange's polynomial, in a frame that does not spin. Where files overlap, the later wins."""
    files = files[::-1]
    nodes_ns, firsts = np.unique(np.concatenate([f.times_ns for f in files]), return_index=True)
    if len(nodes_ns) < NODES:
        raise RtprocError(f"The SP3 files have fewer than {NODES} epochs; give a whole day's.")
    nodes_s, times_s = (nodes_ns - times_ns[0]) / 1e9, (times_ns - times_ns[0]) / 1e9 + shift_s
    values_m = np.vstack([columns_of(f, np.asarray(f.positions_m), satellites) for f in files])
    values_m = turned(values_m[firsts], SPIN_RAD_S * nodes_s[:, None])
    starts = np.searchsorted(nodes_ns, times_ns, "right") - NODES // 2
    chosen = starts.clip(0, len(nodes_s) - NODES)[:, None] + np.arange(NODES)
    offsets_s = nodes_s[chosen] - times_s[:, None]
    centres_m = np.zeros((len(times_s), len(satellites), 3))
    for node, weights in enumerate(lagrange_weights(offsets_s).T):
        centres_m += weights[:, None, None] * values_m[chosen[:, node]]
    step_s = max(np.median(np.diff(f.times_ns)) for f in files if len(f.times_ns) > 1) / 1e9
    centres_m[np.ptp(offsets_s, axis=1) > (NODES + 1) * step_s] = np.nan  # A gap between files.
    return turned(centres_m.swapaxes(0, 1), -SPIN_RAD_S * times_s)


def _clocks(files: list[SatelliteSeries], satellites: Array, times_ns: Array) -> Array:
    """Values and rates: linear within each file and for a step beyond, as they jump between."""
    clocks = np.full((2, len(times_ns), len(satellites)), np.nan)
    for series in (each for each in files if len(each.times_ns) > 1):
        nodes_ns, values_m = series.times_ns, columns_of(series, series.clocks_m, satellites)
        inside = (times_ns >= nodes_ns[0]) & (times_ns < 2 * nodes_ns[-1] - nodes_ns[-2])
        earlier = (np.searchsorted(nodes_ns, times_ns[inside], "right") - 1).clip(
            0, len(nodes_ns) - 2
        )
        rates_m_s = (np.diff(values_m, axis=0) / (np.diff(nodes_ns)[:, None] / 1e9))[earlier]
        if np.isnan(values_m[-1]).all():  # Some files close with an epoch that has no clocks.
            closing = (earlier == len(nodes_ns) - 2) & (earlier > 0)
            rates_m_s[closing] = (values_m[-2] - values_m[max(-3, -len(nodes_ns))]) / (
                (nodes_ns[-1] - nodes_ns[-2]) / 1e9
            )
        since_s = (times_ns[inside] - nodes_ns[earlier])[:, None] / 1e9 - LEAD_S
        clocks[:, inside] = values_m[earlier] + since_s * rates_m_s, rates_m_s
    return clocks.swapaxes(1, 2)


def _channels(sources: Sources, satellites: list[int], time_ns: int) -> dict[str, int]:
    """By GLONASS satellite: what most ephemerides within two days say, or else the usual plan."""
    table = np.concatenate(sources.ephemerides) if sources.ephemerides else None
    channels = {}
    for satellite in (each for each in satellites if each // PER_SYSTEM == GLONASS):
        slot = satellite % PER_SYSTEM
        usual = glonass.CHANNELS[slot - 1] if slot <= glonass.COUNT else _SPARE_CHANNELS[slot % 2]
        votes = Counter({int(usual): 0})
        if table is not None:
            own = table[table["satellite"] == satellite]
            near = own[np.abs(own["orbit_time_ns"] - time_ns) < 2 * 86_400e9]
            votes.update(each for each in near["channel"].tolist() if each in CHANNELS)
        channels[satellite_name(satellite)] = votes.most_common(1)[0][0]
    return channels
