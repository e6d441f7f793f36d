"""Navigation words from a receiver to ephemerides, ionosphere and time terms, and SBAS messages."""

from collections import defaultdict
from collections.abc import Sequence

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.broadcast import decoded, time_offsets
from rtproc.formats.broadcast.beidou import BeidouFrames
from rtproc.formats.broadcast.beidou_cnav import B1cFrames, B2aMessages, B2bMessages
from rtproc.formats.broadcast.cnav import CnavMessages
from rtproc.formats.broadcast.conversion import to_record
from rtproc.formats.broadcast.galileo import FnavPages, GalileoFrames, fnav_times
from rtproc.formats.broadcast.glonass import GlonassFrames
from rtproc.formats.broadcast.gps import GpsFrames
from rtproc.formats.broadcast.navic import NavicFrames
from rtproc.formats.dating import Calendar
from rtproc.gnss.records import Record, SbasMessage
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    is_beidou_geostationary,
)
from rtproc.gnss.time import SECOND_NS


def join_words(words: Sequence[int], width: int, shift: int = 0) -> int:
    """`width` bits of each word, from above its lowest `shift` bits, as one integer."""
    joined = 0
    for word in words:
        joined = joined << width | word >> shift & (1 << width) - 1
    return joined


def leading_bits(words: Sequence[int], width: int, start: int = 0) -> int:
    """`width` bits of a run of 32-bit words, after the first `start`."""
    return join_words(words, 32) >> (32 * len(words) - start - width) & (1 << width) - 1


class NavigationDecoder:
    """Each method takes one frame's bits, and raises ValueError if they fail their check."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._gps: defaultdict[int, GpsFrames] = defaultdict(GpsFrames)
        self._glonass: defaultdict[int, GlonassFrames] = defaultdict(GlonassFrames)
        self._galileo: defaultdict[int, GalileoFrames] = defaultdict(GalileoFrames)
        self._fnav: defaultdict[int, FnavPages] = defaultdict(FnavPages)
        self._beidou: dict[int, BeidouFrames] = {}
        self._qzss: defaultdict[int, GpsFrames] = defaultdict(GpsFrames)
        self._navic: defaultdict[int, NavicFrames] = defaultdict(NavicFrames)
        self._cnav: dict[tuple[int, int], CnavMessages] = {}
        self._b1c: defaultdict[int, B1cFrames] = defaultdict(B1cFrames)
        self._b2a: defaultdict[int, B2aMessages] = defaultdict(B2aMessages)
        self._b2b: defaultdict[int, B2bMessages] = defaultdict(B2bMessages)
        self._sbas: dict[int, SbasMessage] = {}
        self._jumps = 0

    def gps(self, number: int, subframe: int) -> list[Record]:
        self._forget_after_jump()
        fields = self._gps[number].add(subframe)
        if fields is None or "leap_seconds" not in fields:
            return self._ephemeris(GPS, fields, number=number)
        calendar = self._calendar
        return decoded.klobuchar(fields, calendar) + decoded.utc_parameters(GPS, fields, calendar)

    def qzss(self, number: int, subframe: int) -> list[Record]:
        """Its ionosphere terms are fitted to its own region, so they are passed over."""
        self._forget_after_jump()
        fields = self._qzss[number].add(subframe)
        if fields and "utc_rate" in fields:
            return time_offsets.utc(QZSS, fields, self._calendar)
        return self._ephemeris(QZSS, fields, number=number)

    def lnav(self, system: int, number: int, subframe: int) -> list[Record]:
        """Of GPS or QZSS."""
        return self.qzss(number, subframe) if system == QZSS else self.gps(number, subframe)

    def cnav(self, system: int, number: int, message: int) -> list[Record]:
        """Of GPS or QZSS."""
        self._forget_after_jump()
        if (system, number) not in self._cnav:
            self._cnav[system, number] = CnavMessages(system, number)
        return self._ephemeris(system, self._cnav[system, number].add(message))

    def navic(self, number: int, subframe: int) -> list[Record]:
        return self._ephemeris(NAVIC, self._navic[number].add(subframe), number=number)

    def beidou_b1c(self, number: int, subframe: int, width: int) -> list[Record]:
        """Subframe 2 or 3, which their widths tell apart."""
        self._forget_after_jump()
        return self._ephemeris(BEIDOU, self._b1c[number].add(subframe, width), number=number)

    def beidou_b2a(self, number: int, message: int) -> list[Record]:
        self._forget_after_jump()
        return self._ephemeris(BEIDOU, self._b2a[number].add(message))

    def beidou_b2b(self, number: int, message: int) -> list[Record]:
        self._forget_after_jump()
        return self._ephemeris(BEIDOU, self._b2b[number].add(message), number=number)

    def glonass(self, number: int, channel: int, string: int, frame: int) -> list[Record]:
        """`frame` is any number that the strings of one frame share, or zero."""
        fields = self._glonass[number].add(string, frame, self._calendar.now_ns)
        if fields and "tau_c_s" in fields:
            return time_offsets.glonass(fields, self._calendar)
        if fields is not None and fields["number"] != number:
            return []  # The antipodal satellite shares the channel.
        return self._ephemeris(GLONASS, fields, channel=channel)

    def galileo(self, number: int, even: int, odd: int) -> list[Record]:
        self._forget_after_jump()
        fields = self._galileo[number].add(even, odd)
        if fields and "iode" not in fields:
            return self._galileo_times(fields)
        return self._ephemeris(GALILEO, fields)

    def galileo_fnav(self, number: int, page: int) -> list[Record]:
        self._forget_after_jump()
        records = self._ephemeris(GALILEO, self._fnav[number].add(page))
        return records + self._galileo_times(fnav_times(page))

    def _galileo_times(self, fields: dict[str, float]) -> list[Record]:
        records = time_offsets.ggto(fields, self._calendar) if "ggto_rate" in fields else []
        if "utc_rate" in fields:
            records += decoded.utc_parameters(GALILEO, fields, self._calendar)
        return records

    def beidou(self, number: int, words: Sequence[int]) -> list[Record]:
        self._forget_after_jump()
        if number not in self._beidou:
            self._beidou[number] = BeidouFrames(is_beidou_geostationary(number))
        fields = self._beidou[number].add(words)
        if fields and "utc_rate" in fields:
            return time_offsets.beidou(fields, self._calendar)
        return self._ephemeris(BEIDOU, fields, number=number)

    def sbas(self, prn: int, message: int) -> list[Record]:
        """Date a 250-bit message. It began a second before the latest epoch, or after the last."""
        if crc24q_of_bits(message, 250):
            raise ValueError("bad CRC")
        data, now_ns = (message << 6).to_bytes(32), self._calendar.now_ns
        sent_ns = ((now_ns + SECOND_NS // 10) // SECOND_NS - 1) * SECOND_NS
        if (last := self._sbas.get(prn)) is not None and last.time_ns == now_ns:
            if last.data == data:
                return []
            sent_ns = last.sent_ns + SECOND_NS
        self._sbas[prn] = SbasMessage(now_ns, sent_ns, prn, data)
        return [self._sbas[prn]]

    def _forget_after_jump(self) -> None:
        """An ephemeris is given out only when it changes, and may have been dated wrongly."""
        if self._jumps != self._calendar.jumps:
            self._jumps = self._calendar.jumps
            legacy = (self._gps, self._qzss, self._galileo, self._fnav, self._beidou)
            for frames in (*legacy, self._cnav, self._b1c, self._b2a, self._b2b):
                frames.clear()

    def _ephemeris(
        self, system: int, fields: dict[str, float] | None, **known: int
    ) -> list[Record]:
        return [] if fields is None else [to_record(system, fields | known, self._calendar)]
