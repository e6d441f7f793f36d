"""Finds the files that were given to a run and served none of its epochs, and says why."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rtproc.corrections.code_biases import GRACE_NS
from rtproc.corrections.loading import NEIGHBOURHOOD_M
from rtproc.engine.chain import Chain
from rtproc.gnss import products, records
from rtproc.gnss.records import Record
from rtproc.gnss.time import DAY_NS, HOUR_NS, iso_text

_ORBITS, _CLOCKS, _EPHEMERIDES = "its orbits", "its clocks", "its ephemerides"
_SBAS, _SSR = "its SBAS messages", "its SSR corrections"
_MAPS, _BIASES, _WEATHER = "its ionosphere maps", "its code biases", "its weather"
_ANTENNAS, _POLE, _COORDINATES = "its antennas", "its Earth rotation", "its coordinates"
_ATTITUDES, _LOADING = "its attitudes", "its ocean loading"
_REACH_NS = {
    _ORBITS: 3 * HOUR_NS,  # The next day's first samples serve the interpolation.
    _CLOCKS: HOUR_NS,
    _EPHEMERIDES: 6 * HOUR_NS,
    _SBAS: HOUR_NS,
    _SSR: HOUR_NS,
    _MAPS: 0,
    _BIASES: GRACE_NS,
    _WEATHER: 2 * HOUR_NS,
    _ATTITUDES: 0,
    _POLE: 10 * DAY_NS,
}
"""How far beyond its own span each kind can serve."""
_NEEDED_MODES = {_ORBITS: "precise", _CLOCKS: "precise", _SBAS: "sbas", _SSR: "ssr"}
_FOR_TRACKS = (_EPHEMERIDES, _BIASES, _COORDINATES)


@dataclass
class Contents:
    """What a source has given besides observations."""

    spans_ns: dict[str, tuple[int, int]] = field(default_factory=dict)
    markers: set[str] = field(default_factory=set)
    loading_sites: list[products.LoadingSite] = field(default_factory=list)

    def note(self, record: Record) -> None:
        match record:
            case records.Ephemerides() if len(record.rows):
                times_ns = record.rows["orbit_time_ns"]
                self._widen(_EPHEMERIDES, times_ns.min(), times_ns.max())
            case records.SbasMessage():
                self._widen(_SBAS, record.time_ns, record.time_ns)
            case products.SsrCorrections():
                self._widen(_SSR, record.time_ns, record.time_ns)
            case products.Weather():
                self._widen(_WEATHER, record.time_ns, record.time_ns)
            case products.SatelliteSeries():
                kind = _CLOCKS if record.positions_m is None else _ORBITS
                self._widen(kind, record.times_ns[0], record.times_ns[-1])
            case products.IonosphereMaps():
                self._widen(_MAPS, record.times_ns[0], record.times_ns[-1])
            case products.CodeBiases() if len(record.rows) and not (
                record.time_ns or record.from_maps
            ):
                self._widen(_BIASES, record.rows["start_ns"].min(), record.rows["end_ns"].max())
            case products.PolarMotion():
                self._widen(_POLE, min(record.rows)[0], max(record.rows)[0])
            case products.Antennas():
                self._widen(_ANTENNAS, 0, 0)
            case products.Attitudes():
                self._widen(_ATTITUDES, record.times_ns[0], record.times_ns[-1])
            case products.OceanLoading():
                self._widen(_LOADING, 0, 0)
                self.loading_sites += record.sites
            case products.StationCoordinates() if record.solutions:
                self._widen(_COORDINATES, 0, 0)
                self.markers |= record.markers_m.keys()

    def _widen(self, kind: str, first_ns: int, last_ns: int) -> None:
        earlier_ns = self.spans_ns.get(kind, (first_ns, last_ns))
        self.spans_ns[kind] = int(min(earlier_ns[0], first_ns)), int(max(earlier_ns[1], last_ns))


def unused_parts(
    contents: Contents, chain: Chain, goes_on: bool, has_tracks: bool
) -> Iterator[tuple[str, str]]:
    """Each with its reason. While a run `goes_on`, only what can never serve it any more."""
    for kind, span_ns in contents.spans_ns.items():
        if kind == _ANTENNAS and has_tracks:
            continue
        if reason := _unwanted(kind, contents, chain, goes_on) or _untimely(
            kind, span_ns, chain, goes_on
        ):
            yield kind, reason


def _unwanted(kind: str, contents: Contents, chain: Chain, goes_on: bool) -> str:
    settings, marker = chain.settings, chain.site.reported.marker[:4].upper()
    if chain.only_tabulates and kind not in _FOR_TRACKS:
        return "CGGTTS tracks rest on the broadcast and the standard's own models"
    if settings.corrections not in ("auto", _NEEDED_MODES.get(kind, settings.corrections)):
        return f"--corrections is {settings.corrections}"
    if kind == _COORDINATES and settings.position:
        return "--position goes before them"
    if kind == _COORDINATES and marker not in contents.markers:
        return f"the marker {marker} is not among them" if marker else "the data names no marker"
    if kind == _CLOCKS and not (chain.corrections.precise or goes_on):
        return "precise clocks need their orbits, so add the SP3 file"
    small_terms = chain.front_end.small_terms
    if kind in (_ANTENNAS, _POLE, _LOADING) and not (small_terms.has_been_applied or goes_on):
        return "only positions with precise products, SSR or SBAS are fine enough for that"
    if kind == _ATTITUDES and not (chain.corrections.precise or chain.corrections.ssr or goes_on):
        return "attitudes go with precise orbits, so add the SP3 file"
    if kind == _LOADING and small_terms.has_sought_loading:
        return _lacking_site(contents, small_terms.loading_site, marker)
    return ""


def _lacking_site(contents: Contents, used: products.LoadingSite | None, marker: str) -> str:
    if used is None:
        named = f"no site named {marker} here, and none" if marker else "no site"
        return f"it has {named} within {NEIGHBOURHOOD_M / 1e3:.0f} km"
    is_own = any(site is used for site in contents.loading_sites)
    return "" if is_own else f"another file gives that of {used.name}"


def _untimely(kind: str, span_ns: tuple[int, int], chain: Chain, goes_on: bool) -> str:
    if (reach_ns := _REACH_NS.get(kind)) is None:
        return ""
    first_ns, last_ns = chain.timeline.earliest_ns, chain.timeline.latest_ns
    is_future = span_ns[0] - reach_ns > last_ns + (DAY_NS if goes_on else 0)
    if not (is_future or span_ns[1] + reach_ns < first_ns):
        return ""
    return f"it covers {_span_text(*span_ns)}, and the observations {_span_text(first_ns, last_ns)}"


def _span_text(first_ns: int, last_ns: int) -> str:
    return " to ".join(iso_text(each)[:16] for each in (first_ns, last_ns))
