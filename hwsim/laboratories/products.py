"""The sky's truth, and each day's navigation, orbit and clock files."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from hwsim.earth import Array, upward
from hwsim.laboratories.constellations import (
    GPS_LESS_UTC_NS,
    SYSTEM_LESS_GPS_NS,
    Fdma,
    Keplerian,
)
from hwsim.laboratories.equipment import NANOSECOND_M
from hwsim.noise import generator
from hwsim.scenario import Scenario
from hwsim.sources import Sources
from hwsim.world import KLOBUCHAR, World
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.products import IonosphereMaps, SatelliteSeries
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.time import (
    DAY_NS,
    HOUR_NS,
    SECOND_NS,
    WEEK_NS,
    tabulated_leap_seconds,
    to_datetime,
)

_ORBIT_STEP_NS, _CLOCK_STEP_NS = 300 * SECOND_NS, 30 * SECOND_NS
_DAILY_ERRORS_NS = {"G": 0.07, "R": 0.3, "E": 0.05, "C": 0.15}
"""An analysis centre levels each satellite's clock by a day's codes, so it jumps at midnight."""
_BANDS = {"G": "12", "R": "12", "E": "157", "C": "267"}
_UTC_LABELS = {"G": "GPUT", "R": "GLUT", "E": "GAUT", "C": "BDUT"}


class Products:
    """They reach an hour beyond the observations, but not into another day's file."""

    def __init__(self, seed: int, systems: str, times_ns: Array) -> None:
        self._seed, self._systems = seed, systems
        first_hour, last_hour = (times_ns[[0, -1]] // HOUR_NS).tolist()
        self._origin_ns = (first_hour - 1) * HOUR_NS
        self._times_ns = np.arange(self._origin_ns, (last_hour + 2) * HOUR_NS + 1, _CLOCK_STEP_NS)
        origin_s = self._origin_ns // SECOND_NS
        self._constellations = [
            Fdma(seed, origin_s) if letter == "R" else Keplerian(letter, seed, origin_s)
            for letter in systems
        ]
        self._names = [name for each in self._constellations for name in each.names]
        times_s = (self._times_ns - self._origin_ns) / 1e9
        positions_m, clocks_m = zip(*(e.truth(times_s) for e in self._constellations), strict=True)
        self._positions_m, self._clocks_m = np.hstack(positions_m), np.hstack(clocks_m)

    def truth(self) -> Sources:
        everything = np.ones(len(self._times_ns), bool)
        orbits, clocks = self._series(everything, 0.0)
        return Sources(orbits=[orbits], clocks=[clocks], maps=[_ionosphere(self._origin_ns)])

    def files(self, day_ns: int, scale_ns: float) -> Iterator[tuple[str, bytes]]:
        """`scale_ns` is that day's time scale less GPS time."""
        random = generator(self._seed, "daily errors", day_ns // DAY_NS)
        errors_ns = random.normal(0.0, [_DAILY_ERRORS_NS[name[0]] for name in self._names])
        of_day = (self._times_ns >= day_ns) & (self._times_ns <= day_ns + DAY_NS)
        orbits, clocks = self._series(of_day, (errors_ns - scale_ns) * NANOSECOND_M)
        before_midnight = clocks.times_ns < day_ns + DAY_NS
        clocks.times_ns = clocks.times_ns[before_midnight]
        clocks.clocks_m = clocks.clocks_m[before_midnight]
        day, comments = to_datetime(day_ns), ["Simulated"]
        yield f"SIM0MGXFIN_{day:%Y%j}0000_01D_05M_ORB.SP3", sp3(orbits, comments)
        yield f"SIM0MGXFIN_{day:%Y%j}0000_01D_30S_CLK.CLK", clock_rinex(clocks, day, {}, comments)

    def navigation(self, day_ns: int) -> tuple[str, bytes]:
        first_s, last_s = (
            (int(np.clip(each, *self._times_ns[[0, -1]])) - self._origin_ns) // SECOND_NS
            for each in (day_ns, day_ns + DAY_NS - 1)
        )
        records = (text for each in self._constellations for text in each.records(first_s, last_s))
        header = _labelled(self._header(day_ns))
        name = f"BRDC00SIM_U_{to_datetime(day_ns):%Y%j}0000_01D_MN.rnx"
        return name, (header + "".join(records)).encode()

    def antennas(self) -> bytes:
        """ANTEX that says what is so: no antenna has an offset or a pattern."""
        lines = [(f"{1.4:8.1f}{'':12}M", "ANTEX VERSION / SYST"), ("A", "PCV TYPE / REFANT")]
        lines.append(("", "END OF HEADER"))
        for name in self._names:
            lines += _ideal_antenna(f"{'SIMULATED':20}{name}", name[0])
        lines += _ideal_antenna(f"{'HWSIM_IDEAL':16}NONE", self._systems)
        return _labelled(lines).encode()

    def _series(
        self, chosen: Array, errors_m: Array | float
    ) -> tuple[SatelliteSeries, SatelliteSeries]:
        satellites = np.array([parse_satellite(name) for name in self._names])
        times_ns, clocks_m = self._times_ns[chosen], self._clocks_m[chosen] + errors_m
        clocks = SatelliteSeries(0, "SIM", times_ns, satellites, clocks_m, frame="IGS20")
        nodes = times_ns % _ORBIT_STEP_NS == 0
        orbits = dataclasses.replace(
            clocks,
            times_ns=times_ns[nodes],
            clocks_m=clocks_m[nodes],
            positions_m=self._positions_m[chosen][nodes],
        )
        return orbits, clocks

    def _header(self, day_ns: int) -> Iterator[tuple[str, str]]:
        yield f"{3.05:9.2f}{'':11}{'N: GNSS NAV DATA':20}M", "RINEX VERSION / TYPE"
        yield f"{'hwsim':40}{to_datetime(day_ns):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"
        for label, terms in (("GPSA", KLOBUCHAR[:4]), ("GPSB", KLOBUCHAR[4:])):
            yield f"{label} " + "".join(f"{term:12.4E}" for term in terms), "IONOSPHERIC CORR"
        offsets_ns = {
            _UTC_LABELS[k]: SYSTEM_LESS_GPS_NS[k] + GPS_LESS_UTC_NS for k in self._systems
        }
        if "E" in self._systems:
            offsets_ns["GAGP"] = SYSTEM_LESS_GPS_NS["E"]
        week, of_week_ns = divmod(day_ns, WEEK_NS)
        for label, offset_ns in offsets_ns.items():
            terms_text = (
                f"{offset_ns * 1e-9:17.10E}{0.0:16.9E}{of_week_ns // SECOND_NS:7d}{week:5d}"
            )
            yield f"{label} {terms_text}", "TIME SYSTEM CORR"
        yield f"{tabulated_leap_seconds(day_ns):6d}", "LEAP SECONDS"
        yield "", "END OF HEADER"


def _labelled(lines: Iterable[tuple[str, str]]) -> str:
    return "".join(f"{text:60}{label}".rstrip() + "\n" for text, label in lines)


def _ideal_antenna(identity: str, letters: str) -> Iterator[tuple[str, str]]:
    bands = [f"   {letter}0{band}" for letter in letters for band in _BANDS[letter]]
    yield from (("", "START OF ANTENNA"), (identity, "TYPE / SERIAL NO"), (f"{0:8.1f}", "DAZI"))
    yield f"{0:8.1f}{90:6.1f}{45:6.1f}", "ZEN1 / ZEN2 / DZEN"
    yield f"{len(bands):6d}", "# OF FREQUENCIES"
    for band in bands:
        yield from ((band, "START OF FREQUENCY"), (f"{0:10.2f}" * 3, "NORTH / EAST / UP"))
        yield from (("   NOAZI" + f"{0:8.2f}" * 3, ""), (band, "END OF FREQUENCY"))
    yield "", "END OF ANTENNA"


def _ionosphere(time_ns: int) -> IonosphereMaps:
    """A day of the single receiver's ionosphere, which is the same on every day."""
    day_ns = time_ns // DAY_NS * DAY_NS
    world, hours = World(Scenario(start=to_datetime(day_ns))), np.arange(0, 25, 2)
    grid_deg = np.meshgrid(np.linspace(87.5, -87.5, 71), np.linspace(-180, 180, 73), indexing="ij")
    directions = upward(*np.radians(grid_deg))
    delays_m = np.array([world.vertical_delay_m(3600.0 * hour, directions) for hour in hours])
    return IonosphereMaps(0, day_ns + hours * HOUR_NS, delays_m, (87.5, -180.0), (-2.5, 5.0), 350e3)
