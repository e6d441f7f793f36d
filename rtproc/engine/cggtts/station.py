"""What the station puts into its tracks: the antenna's place, the delays, and the header."""

import math
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtproc.corrections.antennas import ReceiverAntenna
from rtproc.corrections.code_biases import WITHIN_BAND
from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.engine.chain import Chain
from rtproc.estimators.cggtts.codes import Codes, second_codes
from rtproc.estimators.cggtts.fitting import second_weight
from rtproc.estimators.cggtts.samples import Grid
from rtproc.estimators.channel_biases.stored import StoredBiases
from rtproc.formats.cggtts.writer import UNCALIBRATED, Header
from rtproc.gnss.calibration import CODES, Calibration
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.delays import signal_label
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.modes import BROADCAST_MODE
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, SYSTEM_NAMES
from rtproc.gnss.signals import BANDS
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array, Vector

_UNKNOWN = "UNKNOWN"
_WANDER_M = 10.0
"""Of a position that a receiver reports from its own fixes."""
_BIAS_FILE_TEXT = (
    "The calibration was made with a bias file, and lacks whatever that gave for GLONASS; "
    "make one without it."
)


class Place(NamedTuple):
    reference_point_m: Vector
    name: str
    """It can begin a sentence."""
    is_rough: bool


class Laboratory:
    def __init__(
        self,
        chain: Chain,
        facts: HeaderFacts,
        calibration: Calibration | None,
        warn: Callable[[str, str], None],
    ) -> None:
        """`warn` takes a cause and a sentence."""
        self._chain, self._facts, self._warn = chain, facts, warn
        self._calibration = calibration
        self.delays = chain.settings.delays()
        self._antenna = ReceiverAntenna(chain.corrections.antennas)
        self._channel_biases: StoredBiases | None = None
        """Only while the calibration holds."""
        self._first_reported: dict[str, tuple[int, Vector]] = {}
        """By the kind of report: a day, and its first position."""

    def place(self) -> Place | None:
        """The best that is known. None also while a survey-in goes on."""
        site, offset_m = self._chain.site, self._chain.site.station.antenna_offset_m
        if (marker_m := site.known.marker_m) is not None:
            if not (site.survey and site.survey.marker_m == marker_m):
                return Place(displaced(marker_m, offset_m), "The stated position", False)
            return self._doubted(displaced(marker_m, offset_m), "The survey-in's position", True)
        if site.survey:
            return None
        if antenna_m := site.reported.antenna_position_m:
            antenna_m = self._held_for_the_day("antenna", antenna_m)
            return self._doubted(antenna_m, "The position in RTCM 1005 or 1006", False)
        if marker_m := site.reported.approximate_position_m:
            marker_m = self._held_for_the_day("marker", marker_m)
            return self._doubted(displaced(marker_m, offset_m), "The RINEX header's position", True)
        return None

    def _held_for_the_day(self, kind: str, position_m: Vector) -> Vector:
        """A day's file has one position, but many receivers write a new one into each hour's."""
        today = self._chain.timeline.time_ns // DAY_NS
        day, first_m = self._first_reported.get(kind, (None, position_m))
        if day == today and math.dist(first_m, position_m) < _WANDER_M:
            return first_m
        self._first_reported[kind] = today, position_m
        return position_m

    def _doubted(self, antenna_m: Vector, name: str, is_rough: bool) -> Place:
        text = (
            f"{name} serves the CGGTTS tracks, and each metre of error in it is up to 3.3 ns; "
            "give a surveyed --position in the ITRF."
        )
        self._warn("cggtts_position", text)
        return Place(antenna_m, name, is_rough)

    def phase_centre_m(self, place: Place, codes: Codes, time_ns: int) -> Vector:
        """Of the sum of the codes. Without a calibration of the antenna, its reference point."""
        for event in self._antenna.choose(time_ns, self._chain.site.station.antenna, ""):
            if event.kind == "warning":
                self._warn(event.details["cause"], event.message)
        offsets_m = self._antenna.patterns["offset_m"][codes.system]
        first_m, second_m = offsets_m[BANDS[codes.system, codes.signals]][[0, -1]]
        north_m, east_m, up_m = (first_m + second_weight(codes) * (second_m - first_m)).tolist()
        return displaced(place.reference_point_m, (east_m, north_m, up_m))

    def review_calibration(self, time_ns: int) -> None:
        """Before each start's GLONASS tracks, since a stream may name its equipment late."""
        calibration, site = self._calibration, self._chain.site
        self._channel_biases = None
        if calibration is None or site.reported.calibrated:
            return
        biases = StoredBiases(calibration)
        faults = [
            event.message
            for event in biases.vet(time_ns, site.reported, site.station.antenna, "")
            if event.details["cause"] != "partial_calibration"
        ]
        if not (faults or biases.holds_for(BROADCAST_MODE)):
            faults.append(_other_orbits_text(calibration))
        if calibration.gps_check and calibration.gps_check.code_biases_applied:
            faults += [_BIAS_FILE_TEXT] * (not self._has_bias_file_without_glonass(time_ns))
        if faults:
            self._warn("cggtts_calibration", f"The GLONASS tracks are not calibrated. {faults[0]}")
        else:
            self._channel_biases = biases

    def _has_bias_file_without_glonass(self, time_ns: int) -> bool:
        table = self._chain.corrections.file_biases
        table.refresh(time_ns)
        glonass_m = table.delays_m[GLONASS * PER_SYSTEM : (GLONASS + 1) * PER_SYSTEM]
        return bool(table) and not np.nan_to_num(glonass_m).any()

    def biases_m(self, grid: Grid, codes: Codes, time_ns: int) -> Array:
        """By code and satellite. NaN for a satellite that the GLONASS calibration lacks."""
        delays_ns = [[self.delays.total_ns(codes.system, signal)] for signal in codes.signals]
        biases_m = NANOSECOND_M * np.repeat(delays_ns, len(grid.satellites), axis=1)
        if codes.system == GPS:
            biases_m += self._code_biases_m(codes, time_ns)[grid.satellites].T
        if codes.system == GLONASS and self._channel_biases:
            biases_m += _channel_biases_m(self._channel_biases, grid, codes)
        return biases_m

    def _code_biases_m(self, codes: Codes, time_ns: int) -> Array:
        """By GPS satellite and code: a civil code less the P code that the clock refers to."""
        table = self._chain.corrections.file_biases
        table.refresh(time_ns)
        return np.nan_to_num(table.delays_m[:PER_SYSTEM, WITHIN_BAND][:, codes.signals])

    def header(self, place: Place, antenna_m: Vector, codes: Codes, time_ns: int) -> Header:
        facts, station, delays = self._facts, self._chain.site.station, self.delays
        is_calibrated = codes.have_delays(delays)
        if not is_calibrated:
            self._warn_of_delays(codes)
        notes = [UNCALIBRATED] * (not is_calibrated) + [codes.text]
        notes += ["ROUGH POSITION"] * place.is_rough + self._bias_notes(codes, time_ns)
        # pycggtts fails on a line with one delay, so a second is listed, as the GTR51 does.
        listed = codes.codes if codes.is_dual else (*codes.codes, second_codes(codes.system)[0])
        receiver = (station.receiver or station.maker or _UNKNOWN, station.receiver_serial)
        return Header(
            system=codes.system,
            is_dual_frequency=codes.is_dual,
            file_code=facts.code.upper(),
            receiver=" ".join(filter(None, (*receiver, "rtproc"))),
            laboratory=facts.lab or station.agency or station.marker or _UNKNOWN,
            antenna_m=antenna_m,
            frame=facts.frame or _UNKNOWN,
            comments="; ".join(filter(None, [*notes, facts.comments])),
            internal_delays_ns=tuple(
                (code.name, delays.internal_ns(codes.system, code.signal)) for code in listed
            ),
            calibration_id=(is_calibrated and facts.cal_id) or "NA",
            cable_delay_ns=delays.cable_ns,
            reference_delay_ns=delays.reference_ns,
            reference=facts.ref or _UNKNOWN,
        )

    def _bias_notes(self, codes: Codes, time_ns: int) -> list[str]:
        if codes.system == GPS and self._code_biases_m(codes, time_ns).any():
            return ["DCB APPLIED"]
        if codes.system != GLONASS:
            return []
        if self._channel_biases:  # The digest makes another calibration another header.
            digest = zlib.crc32(np.nan_to_num(self._channel_biases.table["biases_m"]).tobytes())
            return [f"CHANNEL BIASES {digest % 0x10000:04X}"]
        is_applied = self._chain.site.reported.calibrated
        return ["CHANNEL BIASES OF SOURCE" if is_applied else "NO CHANNEL BIASES"]

    def _warn_of_delays(self, codes: Codes) -> None:
        text = (
            "No delays are given, so the CGGTTS files say that they are uncalibrated; give "
            "--signal-delays, --cable-delay and --reference-delay."
        )
        if self.delays:
            lacking = (
                each for each in codes.signals if not self.delays.is_stated(codes.system, each)
            )
            names = " and ".join(signal_label(codes.system, signal) for signal in lacking)
            text = (
                f"No delay is given for {names}, so the CGGTTS files of "
                f"{SYSTEM_NAMES[codes.system]} say that they are uncalibrated; add it to "
                "--signal-delays."
            )
        self._warn("cggtts_uncalibrated", text)


def _other_orbits_text(calibration: Calibration) -> str:
    mode = calibration.source.mode if calibration.source else "other"
    return (
        f"The calibration holds for {mode} orbits and clocks, and tracks use the broadcast ones; "
        "make one with --corrections broadcast."
    )


def _channel_biases_m(stored: StoredBiases, grid: Grid, codes: Codes) -> Array:
    """The bias of a pair is known best, so the two codes' own serve only for their difference."""
    entries = stored.table[grid.satellites % PER_SYSTEM]
    first, second = (CODES.index(name) for name in np.array(codes.text.split("+"))[[0, -1]])
    table_m = entries["biases_m"]
    total_m = np.where(entries["channel"] == grid.channels, table_m[:, first, second], np.nan)
    if not codes.is_dual:
        return total_m[None]
    difference_m = np.nan_to_num(table_m[:, second, second] - table_m[:, first, first])
    first_m = total_m - second_weight(codes) * difference_m
    return np.stack([first_m, first_m + difference_m])
