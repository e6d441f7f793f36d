"""Holds every provider and product, and hands each record to its owner.

Nothing here depends on a receiver, so one store can serve any number of front ends. Each station
of a process still has its own, since each is at its own time and has its own sources. What is
large in them, the decoded products and the joined orbits and clocks, is shared and read-only.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from rtproc.atmosphere.ionosphere import AVERAGE_KLOBUCHAR
from rtproc.corrections.antennas import AntennaLibrary
from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.corrections.code_biases import CodeBiasTable
from rtproc.corrections.markers import markers_at
from rtproc.corrections.phase_biases import BiasSet, PhaseBiasFiles
from rtproc.corrections.precise import PreciseFiles
from rtproc.corrections.provider import Provider
from rtproc.corrections.sbas.geostationary import Geostationary
from rtproc.corrections.ssr import SsrService
from rtproc.corrections.time_offsets import TimeOffsets
from rtproc.gnss import products
from rtproc.gnss.records import Event, Klobuchar, SbasMessage, TimeOffset
from rtproc.gnss.time import DAY_NS, HOUR_NS, iso_text
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Table
from rtproc.numerics.shared import freeze
from rtproc.orbits.joining import observed_rows

_POLE_LIFE_NS = 10 * DAY_NS
"""The pole moves about 0.03 arcseconds in this time, which is a millimetre of tide."""
_MOST_ARRIVALS = 16
_MOST_SSR_SERVICES = 8
"""It bounds the memory that a stream with ever-changing IDs can take."""


class Corrections:
    def __init__(
        self,
        wanted: str = "auto",
        sbas_prn: int | None = None,
        sbas_test: bool = False,
        ssr_centre_of_mass: bool = False,
    ) -> None:
        """`wanted` is `auto`, or the one mode whose corrections are kept."""
        self.wanted = wanted
        self._sbas_prn, self._sbas_test = sbas_prn, sbas_test
        self._ssr_centre_of_mass = ssr_centre_of_mass
        # The providers.
        self.broadcast = BroadcastEphemerides()
        self.sbas: dict[int, Geostationary] = {}
        """By PRN."""
        self.ssr: dict[int, SsrService] = {}
        """By service; the one that was heard last comes last."""
        self.precise = PreciseFiles()
        # What serves beside any provider.
        self.klobuchar = np.array(AVERAGE_KLOBUCHAR)
        self.has_broadcast_klobuchar = False
        self.time_offsets = TimeOffsets()
        self.maps: list[products.IonosphereMaps] = []
        self.antennas = AntennaLibrary()
        self.bias_files: list[products.CodeBiases] = []
        self.file_biases = CodeBiasTable()
        self.phase_bias_files = PhaseBiasFiles()
        self.ssr_biases: dict[int, BiasSet] = {}
        """By service."""
        self._has_ssr_phase_biases = False
        self.markers_m: dict[str, Vector] = {}
        """By four-letter code. `date_markers` moves them to the date of the data."""
        self._coordinates: list[products.StationCoordinates] = []
        self._markers_hour = 0
        self.attitudes: list[products.Attitudes] = []
        self.loading_sites: list[products.LoadingSite] = []
        self._stream_biases: dict[int | None, CodeBiasTable] = {}
        self._poles: list[tuple[int, float, float]] = []
        self.orbit_pick_ups = 0
        self._arrivals: deque[Event] = deque(maxlen=_MOST_ARRIVALS)

    def add(self, record: products.Product | SbasMessage | Klobuchar | TimeOffset) -> list[Event]:
        match record:
            case SbasMessage() if self._wants("sbas"):
                return self._add_sbas(record)
            case products.SsrCorrections() if self._wants("ssr"):
                self._add_ssr(record)
            case products.SatelliteSeries() if self._wants("precise"):
                self.precise.add(record)
                self.phase_bias_files.add(record)
            case products.PhaseBiases() if record.service is None and self._wants("precise"):
                self.phase_bias_files.add(record)
                self.precise.note_phase_biases(record.agency)
            case products.PhaseBiases() if record.service is not None and self._wants("ssr"):
                self._add_ssr_phase_biases(record.service, record.rows)
            case Klobuchar():
                self.klobuchar[:], self.has_broadcast_klobuchar = record.coefficients, True
            case TimeOffset():
                self.time_offsets.add(record)
            case products.CodeBiases() if record.time_ns:
                self._add_stream_biases(record)
            case products.CodeBiases():
                self.bias_files.append(record)
                self.file_biases.add_file(record.rows, record.from_maps)
            case products.Antennas():
                self.antennas.add(record.antennas)
            case products.IonosphereMaps():
                self.maps.append(freeze(record))  # Shared or not, kernels then meet one type.
            case products.StationCoordinates():
                self.markers_m |= record.markers_m
                self._coordinates.append(record)
                self._markers_hour = 0
            case products.Attitudes():
                self.attitudes.append(freeze(record))
            case products.OceanLoading():
                self.loading_sites += record.sites
            case products.PolarMotion():
                self._poles += record.rows
        return []

    def pick_up(self, name: str, series: products.SatelliteSeries, live: bool) -> None:
        """A file from a watched folder. The next epoch tells of it."""
        if self._wants("precise"):
            self.precise.add(series, passing=live)
            self.phase_bias_files.add(series)
            self._arrivals.append(_arrival(name, series))
            self.orbit_pick_ups += series.positions_m is not None

    def take_arrivals(self, time_ns: int) -> Iterator[Event]:
        while self._arrivals:
            event = self._arrivals.popleft()
            event.time_ns = time_ns
            yield event

    @property
    def has_phase_biases(self) -> bool:
        return bool(self.phase_bias_files.additions or self._has_ssr_phase_biases)

    def code_biases_for(self, provider: Provider | None) -> CodeBiasTable:
        """A bias file's come first. Without one, an SSR service has its own. If it sends none, or
        if no product is in use, those heard last serve.
        """
        takes_streams = provider is None or isinstance(provider, SsrService)
        if self.file_biases or not (takes_streams and self._stream_biases):
            return self.file_biases
        if isinstance(provider, SsrService) and provider.service in self._stream_biases:
            return self._stream_biases[provider.service]
        return next(reversed(self._stream_biases.values()))

    def date_markers(self, time_ns: int) -> bool:
        """Once an hour. It says whether it has moved them."""
        if not self._coordinates or self._markers_hour == time_ns // HOUR_NS:
            return False
        self._markers_hour = time_ns // HOUR_NS
        dated = markers_at(self._coordinates, time_ns)
        self.markers_m |= {code: marker.position_m for code, marker in dated.items()}
        return True

    def pole_arcsec(self, time_ns: int) -> tuple[float, float]:
        """NaN if no file gives it for that time."""
        nearest = min(self._poles, key=lambda row: abs(row[0] - time_ns), default=(0, 0.0, 0.0))
        pole_ns, x_arcsec, y_arcsec = nearest
        if abs(pole_ns - time_ns) < _POLE_LIFE_NS:
            return x_arcsec, y_arcsec
        return math.nan, math.nan

    def _wants(self, mode: str) -> bool:
        return self.wanted in ("auto", mode)

    def _add_sbas(self, message: SbasMessage) -> list[Event]:
        if self._sbas_prn is not None and message.prn not in (self._sbas_prn, 0):
            return []
        if message.prn not in self.sbas:
            self.sbas[message.prn] = Geostationary(message.prn, self._sbas_test, self.broadcast)
        return self.sbas[message.prn].add(message)

    def _add_ssr(self, record: products.SsrCorrections) -> None:
        service = self.ssr.pop(record.service, None) or SsrService(
            record.service, self._ssr_centre_of_mass, self.broadcast
        )
        service.add(record.rows)
        self.ssr[record.service] = service
        if len(self.ssr) > _MOST_SSR_SERVICES:
            del self.ssr[next(iter(self.ssr))]

    def _add_ssr_phase_biases(self, service: int, rows: Table[products.PhaseBias]) -> None:
        self._has_ssr_phase_biases = True
        self._ssr_bias_set(service).set_phases(rows, rows["discontinuities"])
        if service in self.ssr:
            self.ssr[service].add_yaw(rows)

    def _ssr_bias_set(self, service: int) -> BiasSet:
        biases = self.ssr_biases.pop(service, None) or BiasSet(allows_for_antennas=True)
        self.ssr_biases[service] = biases
        if len(self.ssr_biases) > _MOST_SSR_SERVICES:
            del self.ssr_biases[next(iter(self.ssr_biases))]
        return biases

    def _add_stream_biases(self, record: products.CodeBiases) -> None:
        self._ssr_bias_set(record.service or 0).set_codes(record.rows)
        table = self._stream_biases.pop(record.service, None)
        if table is None:
            table = CodeBiasTable()
        table.add_stream(record.rows)
        self._stream_biases[record.service] = table
        if len(self._stream_biases) > _MOST_SSR_SERVICES:
            del self._stream_biases[next(iter(self._stream_biases))]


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
