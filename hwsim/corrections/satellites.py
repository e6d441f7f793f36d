"""Each satellite's corrections, and an indicator that bounds what they leave, cycle by cycle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hwsim import sbas_bodies
from hwsim.corrections.broadcast import broadcast_states, in_service
from hwsim.corrections.precise import PreciseSatellite
from hwsim.earth import LIGHT_M_S, Array
from hwsim.sources import Sources
from rtproc.formats import sbas_layout as layout
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, satellite_name

CYCLE_S, FAST_STEP_S = 120, 6
DO_NOT_USE = 15

_STEPS_M = layout.LONG_TERM[3:7, 2]
_RANGES_M = (2.0 ** (layout.LONG_TERM[3:7, 0] - 1) - 1) * _STEPS_M
_UDRE_M = np.array([0.75, 1, 1.25, 1.75, 2.25, 3, 3.75, 4.5, 5.25, 6, 7.5, 15, 50, 150])
_SIGHT_SHARE = 0.25
"""Of an error across the radius, at the Earth's limb."""
_PRODUCT_BOUND_M, _NO_ANTENNA_BOUND_M = 0.5, 2.5
_CIVIL_BOUND_M, _GLONASS_DELAY_BOUND_M = 1.0, 5.0
"""Where no bias file gives C/A less P, and where none gives GLONASS's L1 delay."""
_SLOTS = layout.LAST_GLONASS_NUMBER - layout.LAST_GPS_NUMBER


class Corrections(NamedTuple):
    issues: Array
    offsets_m: Array
    """By cycle: position and clock. NaN where there is no correction."""
    indicators: Array
    fast_m: Array
    """Every FAST_STEP_S."""


class Constellation:
    def __init__(self, sources: Sources, warn: Callable[[str], None]) -> None:
        table = np.concatenate(sources.ephemerides)
        self._table = table = table[table["satellite"] // PER_SYSTEM <= GLONASS]
        self._has_grid = bool(sources.maps)
        self.start_s, self.end_s = _common_span_s(table["orbit_time_ns"] // 10**9, sources)
        listed = np.concatenate([each.satellites for each in sources.orbits])
        common = np.intersect1d(table["satellite"], listed).tolist()
        glonass = [each for each in common if 0 < each - GLONASS * PER_SYSTEM <= _SLOTS]
        gps = [each for each in common if each <= layout.LAST_GPS_NUMBER]
        gps.sort(key=lambda each: table["health"][table["satellite"] == each].all())
        self.satellites = sorted(gps[: layout.MASK_PLACES - len(glonass)]) + glonass
        if not self.satellites:
            raise RtprocError("No GPS or GLONASS satellite has both an ephemeris and an orbit.")
        middle_s = (self.start_s + self.end_s) // 2
        self._precise = [PreciseSatellite(sources, each, middle_s) for each in self.satellites]
        if lacking := [
            satellite_name(satellite)
            for satellite, precise in zip(self.satellites, self._precise, strict=True)
            if precise.offset_m is None
        ]:
            names = " ".join(lacking) if len(lacking) < len(self.satellites) else "the satellites"
            warn(f"No ANTEX entry covers {names}, so centres of mass serve, with a wider bound.")

    @property
    def mask_numbers(self) -> list[int]:
        return [
            each % PER_SYSTEM + layout.LAST_GPS_NUMBER * (each // PER_SYSTEM)
            for each in self.satellites
        ]

    def corrections(self, delays_s: list[int]) -> list[Corrections]:
        """`delays_s` says how far into each cycle a satellite's long-term correction is sent."""
        sent_s = np.arange(self.start_s, self.end_s, CYCLE_S)
        found = [self._differences(place, sent_s + delay) for place, delay in enumerate(delays_s)]
        systems = np.array(self.satellites) // PER_SYSTEM
        for system in (GPS, GLONASS):  # The products' time scale is not the broadcast one.
            own = [found[place][1] for place in np.flatnonzero(systems == system)]
            clocks_m = np.array([each[1, :, 3] for each in own])
            if np.isfinite(clocks_m).any():
                for differences_m in own:
                    differences_m[..., 3] -= np.nanmedian(clocks_m)
        return [self._rounded(place, *each) for place, each in enumerate(found)]

    def _differences(self, place: int, sent_s: Array) -> tuple[Array, Array, Array]:
        """The ephemerides; precise less broadcast as each cycle starts, goes on and ends; radii."""
        own = self._table[self._table["satellite"] == self.satellites[place]]
        rows, precise = in_service(own, sent_s, CYCLE_S), self._precise[place]
        ephemerides = own[rows]
        moments_s = [sent_s + part * CYCLE_S / 2 for part in range(3)]
        states = np.array([precise.states(times_s) for times_s in moments_s])
        states[:, rows < 0] = np.nan
        near_s = np.where(rows < 0, ephemerides["orbit_time_ns"] // 10**9, moments_s)
        differences_m = states - [broadcast_states(ephemerides, times_s) for times_s in near_s]
        # Users take the broadcast group delay off GPS's L1 clock, and nothing off GLONASS's.
        broadcast_m, (first_m, civil_m) = (
            ephemerides["group_delay_s"] * LIGHT_M_S,
            precise.code_delays_m(),
        )
        if self.satellites[place] // PER_SYSTEM == GLONASS:
            first_m = broadcast_m / ((9 / 7) ** 2 - 1.0) if np.isnan(first_m) else first_m
        else:
            first_m = np.nan_to_num(first_m - broadcast_m)
        differences_m[..., 3] -= first_m + np.nan_to_num(civil_m)
        radii = states[1, :, :3]
        return ephemerides, differences_m, radii / np.linalg.norm(radii, axis=1, keepdims=True)

    def _rounded(
        self, place: int, ephemerides: Array, differences_m: Array, radii: Array
    ) -> Corrections:
        """The clock takes up what rounding leaves along the radius."""
        offsets_m = np.round(differences_m[1] / _STEPS_M) * _STEPS_M
        left_m = differences_m[1] - offsets_m
        offsets_m[:, 3] += _STEPS_M[3] * np.round(
            (left_m[:, 3] - (left_m[:, :3] * radii).sum(1)) / _STEPS_M[3]
        )
        left_m = differences_m - offsets_m
        worst_m = np.abs(left_m[..., 3] - (left_m[..., :3] * radii).sum(-1))
        worst_m += _SIGHT_SHARE * np.linalg.norm(left_m[..., :3], axis=-1)
        indicators = np.searchsorted(_UDRE_M, worst_m.max(0) + self._unknown_m(place))
        indicators[(np.abs(offsets_m) > _RANGES_M).any(1)] = DO_NOT_USE
        indicators[(ephemerides["health"] != 0) & (indicators < len(_UDRE_M))] = DO_NOT_USE
        offsets_m[indicators >= sbas_bodies.NOT_MONITORED] = np.nan
        is_glonass = self.satellites[place] // PER_SYSTEM == GLONASS
        issues = np.where(is_glonass, sbas_bodies.GLONASS_ISSUE_BYTE, ephemerides["iode"] % 256)
        times_s = np.arange(self.start_s, self.end_s, FAST_STEP_S)
        fast_m = np.nan_to_num(self._precise[place].fast_clocks_m(times_s)).clip(-255.0, 255.0)
        return Corrections(issues, offsets_m, indicators, fast_m)

    def _unknown_m(self, place: int) -> float:
        """Without a grid there are only users of two frequencies, for whom L1's delay cancels."""
        precise = self._precise[place]
        first_m, civil_m = precise.code_delays_m()
        bound_m = _PRODUCT_BOUND_M + _NO_ANTENNA_BOUND_M * (precise.offset_m is None)
        if self.satellites[place] // PER_SYSTEM == GPS:
            return bound_m + _CIVIL_BOUND_M * bool(np.isnan(civil_m))
        return bound_m + _GLONASS_DELAY_BOUND_M * (self._has_grid and bool(np.isnan(first_m)))


def _common_span_s(references_s: Array, sources: Sources) -> tuple[int, int]:
    """It takes in the step past an orbit file's last epoch, with which that file's day ends."""
    first, last = sources.orbits[0].times_ns // 10**9, sources.orbits[-1].times_ns // 10**9
    step_s = int(last[-1] - last[-2]) if len(last) > 1 and last[-1] % 86_400 else 0
    near_s = references_s[(references_s > first[0] - 7200) & (references_s < last[-1] + 7200)]
    if not len(near_s):
        raise RtprocError("The navigation and SP3 files have no time in common; give one day's.")
    start_s, end_s = max(first[0], near_s.min() - 7200), min(last[-1] + step_s, near_s.max() + 7200)
    return int(start_s // CYCLE_S * CYCLE_S), int(end_s)
