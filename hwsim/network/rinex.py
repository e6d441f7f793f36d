"""RINEX 3.04 observation files, formatted a whole array at a time."""

import numpy as np

from hwsim.earth import Array
from hwsim.network.plan import Plan
from hwsim.network.sky import Sky
from hwsim.network.station import Observations, Station
from rtproc.gnss.time import HOUR_NS, to_datetime

_SPACE, _ZERO, _POINT, _NEWLINE = b" 0.\n"
_FIELD, _STAMP = 16, 32


class RinexWriter:
    def __init__(self, plan: Plan, sky: Sky) -> None:
        self._plan, self._sky = plan, sky
        self._moments = [to_datetime(each) for each in sky.times_ns.tolist()]
        self._stamps = _characters([f"> {each:%Y %m %d %H %M %S.%f}0  0" for each in self._moments])
        self._names = _characters(sky.names)
        self._counts = _characters([f"{count:3d}" for count in range(len(sky.names) + 1)])
        hours = sky.times_ns // HOUR_NS * plan.hourly
        firsts = np.unique(hours, return_index=True)[1].tolist()
        self.spans = [range(*each) for each in zip(firsts, [*firsts[1:], len(hours)], strict=True)]
        """The epochs of each of a station's files."""

    def file_name(self, station: str, span: range) -> str:
        period = _period(3600 if self._plan.hourly else round(self._plan.hours * 3600))
        moment = self._moments[span[0]]
        return (
            f"{station}00SIM_U_{moment:%Y%j%H%M}_{period}_{_period(self._plan.interval_s)}_MO.rnx"
        )

    def file(self, station: Station, observations: Observations, span: range) -> bytes:
        return self._header(station, span).encode() + self._body(observations, span)

    def _header(self, station: Station, span: range) -> str:
        first, last = self._moments[span[0]], self._moments[span[-1]]
        lines = [
            (f"{3.04:9.2f}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"),
            (f"{'hwsim network':40}{first:%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"),
            ("Simulated observations", "COMMENT"),
            (station.site.name, "MARKER NAME"),
            ("GEODETIC", "MARKER TYPE"),
            (f"{'hwsim':20}hwsim", "OBSERVER / AGENCY"),
            (f"{station.site.name:20}{station.equipment.make.name:20}1", "REC # / TYPE / VERS"),
            (f"{station.site.name:20}{'HWSIM_IDEAL':16}NONE", "ANT # / TYPE"),
            ("".join(f"{each:14.4f}" for each in station.rough_marker_m), "APPROX POSITION XYZ"),
            (
                f"{station.equipment.antenna_height_m:14.4f}{0:14.4f}{0:14.4f}",
                "ANTENNA: DELTA H/E/N",
            ),
        ]
        for letter, types in station.types.items():
            lines.append((f"{letter}{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES"))
        lines.append((f"{self._plan.interval_s:10.3f}", "INTERVAL"))
        for moment, which in ((first, "FIRST"), (last, "LAST")):
            fields = "".join(f"{each:6d}" for each in moment.timetuple()[:5])
            seconds = moment.second + moment.microsecond / 1e6
            lines.append((f"{fields}{seconds:13.7f}     GPS", f"TIME OF {which} OBS"))
        for letter, types in station.types.items():
            lines += [(f"{letter} {k} {0:8.5f}", "SYS / PHASE SHIFT") for k in types if k[0] == "L"]
        slots = [f"{name} {channel:2d} " for name, channel in self._sky.channels.items()]
        for at in range(0, len(slots), 8):
            count = "" if at else str(len(slots))
            lines.append((f"{count:>3} {''.join(slots[at : at + 8])}", "GLONASS SLOT / FRQ #"))
        lines += [("", "GLONASS COD/PHS/BIS")] * bool(slots) + [("", "END OF HEADER")]
        return "".join(f"{text:60}{label}\n" for text, label in lines)

    def _body(self, observations: Observations, span: range) -> bytes:
        """Lines are the rows of one table, from which the blanks at their ends are cut."""
        rows = slice(*np.searchsorted(observations.epochs, (span.start, span.stop)))
        values = observations.values[rows]
        epochs, firsts, counts = np.unique(
            observations.epochs[rows], return_index=True, return_counts=True
        )
        fields, present = _fields(values), np.isfinite(values)
        fields[..., 14] = np.where(observations.lost_lock[rows], _ZERO + 1, _SPACE)
        fields[..., 15] = _ZERO + observations.strengths[rows, None]
        fields[~present] = _SPACE
        width = 3 + _FIELD * values.shape[1]
        table = np.empty((len(values) + len(epochs), width + 1), np.uint8)
        lengths = np.full(len(table), _STAMP + 3)
        stamps = firsts + np.arange(len(epochs))
        table[stamps, :_STAMP] = self._stamps[epochs]
        table[stamps, _STAMP : _STAMP + 3] = self._counts[counts]
        lines = np.delete(np.arange(len(table)), stamps)
        table[lines, :3] = self._names[observations.members[rows]]
        table[lines, 3:width] = fields.reshape(len(values), width - 3)
        lengths[lines] = width - _FIELD * present[:, ::-1].argmax(1)
        table[np.arange(len(table)), lengths] = _NEWLINE
        return table[np.arange(width + 1) <= lengths[:, None]].tobytes()


def _fields(values: Array) -> Array:
    """Positive values as F14.3, with room for the two flags."""
    whole, thousandths = np.divmod(np.rint(np.nan_to_num(values) * 1e3).astype(np.int64), 1000)
    fields = np.empty((_FIELD, *values.shape), np.uint8)
    fields[10] = _POINT
    for number, columns in ((thousandths, range(13, 10, -1)), (whole, range(9, -1, -1))):
        rest = number.astype(np.uint32)
        for column in columns:
            higher = rest // 10
            digits = _ZERO + rest - 10 * higher
            fields[column] = digits if column >= 9 else np.where(rest, digits, _SPACE)
            rest = higher
    return np.ascontiguousarray(np.moveaxis(fields, 0, -1))


def _characters(texts: list[str]) -> Array:
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1)


def _period(seconds: int) -> str:
    for unit_s, letter in ((86_400, "D"), (3600, "H"), (60, "M"), (1, "S")):
        if seconds % unit_s == 0 and seconds < 100 * unit_s:
            return f"{seconds // unit_s:02d}{letter}"
    return "00U"
