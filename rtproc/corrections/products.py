"""Holds the precise products and real-time corrections, and applies them to each epoch."""

import math
from collections import deque

import numpy as np

from rtproc.atmosphere.maps import Maps
from rtproc.corrections.antennas import AntennaLibrary
from rtproc.corrections.code_biases import CodeBiasTable, GroupDelays
from rtproc.corrections.pair_biases import PairBiases
from rtproc.corrections.refinement import SURROUNDINGS, refine
from rtproc.corrections.ssr import SsrStore
from rtproc.gnss import products
from rtproc.gnss.records import Event, Station, warning
from rtproc.gnss.results import BROADCAST, PRECISE, STATE_SPACE
from rtproc.gnss.satellites import SATELLITE_COUNT, satellite_name
from rtproc.gnss.sky import NO_PRODUCT, USED
from rtproc.gnss.time import DAY_NS, HOUR_NS, iso_text
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import load, store
from rtproc.orbits.joining import observed_rows
from rtproc.orbits.precise import PreciseOrbits

_WEATHER_LIFE_NS = 2 * HOUR_NS
_WEATHER_RANGES = ((400.0, 1100.0), (-80.0, 60.0), (0.0, 110.0))
_POLE_LIFE_NS = 10 * DAY_NS
_LEAST_SATELLITES = 4
_MOST_NEWS = 16


class Products:
    def __init__(self, corrections: str, system_bits: int, ssr_centre_of_mass: bool) -> None:
        self._corrections, self._system_bits, self._ssr_centre_of_mass = (
            corrections,
            system_bits,
            ssr_centre_of_mass,
        )
        self.orbits, self.ssr, self.maps = PreciseOrbits(), SsrStore(), Maps()
        self.antennas, self._file_biases, self._stream_biases = (
            AntennaLibrary(),
            CodeBiasTable(),
            CodeBiasTable(),
        )
        self.pair_biases = PairBiases()
        self._group_delays = GroupDelays()
        self.markers_m: dict[str, Vector] = {}
        self.has_weather = self.has_refined = False
        self.shortcomings: dict[str, str] = {}
        """What the products have lacked, by cause."""
        self._poles: list[tuple[int, float, float]] = []
        self._weather_ns = np.zeros(3, np.int64)
        self._surroundings = np.zeros(1, SURROUNDINGS)
        self._surroundings["weather"] = self._surroundings["pole_arcsec"] = np.nan
        self._wind_ups, self._files = np.zeros(SATELLITE_COUNT), np.zeros(SATELLITE_COUNT, np.int64)
        self._reviewed_hour, self._reviewed_source = -1, PRECISE
        self._news: deque[Event] = deque(maxlen=_MOST_NEWS)

    @property
    def has_code_biases(self) -> bool:
        return bool(self._file_biases)

    def add(self, record: products.Product) -> None:
        match record:
            case products.SatelliteSeries() if self._corrections in ("auto", "precise"):
                self.orbits.add(record)
            case products.SsrCorrections() if self._corrections in ("auto", "ssr"):
                self.ssr.add(record.rows)
            case products.CodeBiases() if record.time_ns:
                self._stream_biases.add_stream(record.rows)
            case products.CodeBiases():
                self._file_biases.add_file(record.rows, record.from_maps)
                self.pair_biases.add(record)
            case products.Antennas():
                self.antennas.add(record.antennas)
            case products.IonosphereMaps():
                self.maps.files.append(record)
            case products.StationCoordinates():
                self.markers_m |= record.markers_m
            case products.PolarMotion():
                self._poles += record.rows
            case products.Weather(time_ns):
                values = (record.pressure_hpa, record.temperature_c, record.humidity_percent)
                for place, (value, (low, high)) in enumerate(
                    zip(values, _WEATHER_RANGES, strict=True)
                ):
                    if low <= value <= high:
                        self._surroundings["weather"][0, place], self._weather_ns[place] = (
                            value,
                            time_ns,
                        )
                        self.has_weather = True

    def pick_up(self, name: str, series: products.SatelliteSeries, live: bool) -> None:
        """A file from a watched folder. The next epoch tells of it."""
        if self._corrections not in ("auto", "precise"):
            return
        self.orbits.add(series, passing=live)
        self._news.append(_arrival(name, series))
        if series.positions_m is not None:
            self._reviewed_hour = -1
            self.shortcomings.pop("products_out_of_date", None)

    def locate(self, time_ns: int, ephemerides: Array, rows: Array, sky: Array) -> int:
        """Find the satellites by the best products at hand, and return which kind that was.

        Precise states replace the broadcast ones. State-space corrections come in steps, so they
        stay apart, and slip control keeps the smooth broadcast states.
        """
        if self.orbits:
            count = self.orbits.locate(time_ns, self._system_bits, rows, sky)
            chosen = count >= _LEAST_SATELLITES or self._corrections == "precise"
            _adopt(chosen, self._files, sky)
            if chosen:
                return PRECISE
        if self.ssr.heard:
            self.ssr.locate(time_ns, ephemerides, sky)
            return STATE_SPACE
        return BROADCAST

    def apply_code_biases(
        self, time_ns: int, station: Station, rows: Array, sky: Array, carriers: Array
    ) -> None:
        """The part of the bias files that needs no precise clock."""
        self._file_biases.refresh(time_ns)
        self.pair_biases.refresh(time_ns, station)
        self._group_delays.replace(self._file_biases, rows, sky, carriers)

    def refine(
        self,
        source: int,
        antenna: str,
        time_ns: int,
        origin_m: Array,
        rows: Array,
        sky: Array,
        carriers: Array,
    ) -> list[Event]:
        self.has_refined = True
        events = self.antennas.refresh(time_ns, antenna, self.orbits.antenna_model)
        self.shortcomings |= {
            event.details["cause"]: event.message for event in events if event.details
        }
        while self._news:
            events.append(self._news.popleft())
            events[-1].time_ns = time_ns
        has_run_out = self._reviewed_source == PRECISE != source
        self._reviewed_source = source
        if time_ns // HOUR_NS != self._reviewed_hour or has_run_out:
            self._reviewed_hour = time_ns // HOUR_NS
            self._renew(time_ns)
            events += self._review(source, time_ns, sky)
        self._surroundings["centre_of_mass"] = source == PRECISE or self._ssr_centre_of_mass
        biases = (
            self._file_biases if source == PRECISE or self._file_biases else self._stream_biases
        )
        antennas = self.antennas
        refine(
            self._surroundings,
            antennas.receiver,
            antennas.satellites,
            biases.delays_m,
            self._wind_ups,
            time_ns,
            origin_m,
            rows,
            sky,
            carriers,
        )
        return events

    def _renew(self, time_ns: int) -> None:
        self._file_biases.refresh(time_ns)
        self._surroundings["weather"][0, np.abs(time_ns - self._weather_ns) > _WEATHER_LIFE_NS] = (
            np.nan
        )
        pole_ns, *pole = min(
            self._poles, key=lambda row: abs(row[0] - time_ns), default=(0, 0.0, 0.0)
        )
        self._surroundings["pole_arcsec"] = (
            pole if abs(pole_ns - time_ns) < _POLE_LIFE_NS else math.nan
        )

    def _review(self, source: int, time_ns: int, sky: Array) -> list[Event]:
        orbits, complaints = self.orbits, {}
        located = sky["satellite"][sky["product_status"] == USED].tolist()
        if orbits and (source != PRECISE or not located):
            moment = iso_text(time_ns)[:16]
            complaints["products_out_of_date"] = (
                f"At {moment} the precise products give too few satellites with a clock and a "
                "stated accuracy better than the broadcast; supply better ones."
                if orbits.covers(time_ns)
                else f"The precise products do not cover {moment}; supply those of that day."
            )
        elif source == PRECISE:
            if lacking := [
                satellite_name(each) for each in located if each not in self.antennas.chosen
            ]:
                names = " ".join(lacking) if self.antennas.chosen else "the satellites"
                complaints["satellite_antenna_missing"] = (
                    f"No ANTEX entry covers {names}, which costs decimetres; "
                    "add the ANTEX file of the products."
                )
            if orbits.clock_agency != orbits.agency:
                complaints["mixed_products"] = (
                    f"The orbits are {orbits.agency}'s and the clocks "
                    f"{orbits.clock_agency}'s; use one centre's."
                )
        fresh = {
            cause: text for cause, text in complaints.items() if cause not in self.shortcomings
        }
        self.shortcomings |= fresh
        return [warning(time_ns, cause, text) for cause, text in fresh.items()]


def _arrival(name: str, series: products.SatelliteSeries) -> Event:
    times_ns, count = series.times_ns.tolist(), observed_rows(series)
    start, end = iso_text(times_ns[0]), iso_text(times_ns[-1])
    predicted = iso_text(times_ns[count]) if count < len(times_ns) else None
    text = (
        f"Picked up {name}: {'clocks' if series.positions_m is None else 'orbits'} of "
        f"{len(series.satellites)} satellites from {start[:16]} to {end[:16]}"
        + (f", predicted from {predicted[:16]}." if predicted else ".")
    )
    details = {"file": name, "start_gps": start, "end_gps": end, "predicted_from_gps": predicted}
    return Event(0, "product", text, details)


@kernel
def _adopt(chosen: bool, files: Array, sky: Array) -> None:
    """Put precise states in place of the broadcast ones, and mark where a state does not run on."""
    for view in sky:
        file = view.product_file if chosen and view.product_status == USED else 0
        if file:
            store(view.broadcast_position_m, load(view.position_m))
            view.broadcast_clock_m = view.clock_m
            store(view.position_m, load(view.product_position_m))
            store(view.position_step_m, (0.0, 0.0, 0.0))
            view.clock_m, view.clock_step_m, view.orbit_status = view.product_clock_m, 0.0, USED
        elif not chosen:
            view.product_status = NO_PRODUCT
        if file != files[view.satellite]:
            files[view.satellite], view.clock_step_m = file, math.nan
