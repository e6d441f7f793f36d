"""A receiver's port, on which RTCM, NMEA and the makers' own protocols may be mixed."""

from rtproc.formats import nmea_reader
from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, Calendar
from rtproc.formats.framing import NMEA, NOVATEL, RTCM, SBF, UBX, Framer
from rtproc.formats.greis.decoder import GreisDecoder
from rtproc.formats.novatel.decoder import NovatelDecoder
from rtproc.formats.rtcm.decoder import RtcmDecoder
from rtproc.formats.sbf.decoder import SbfDecoder
from rtproc.formats.tally import Tally
from rtproc.formats.ubx.decoder import UbxDecoder
from rtproc.formats.unread import name_unread_messages
from rtproc.gnss.records import Observations, Record, warning
from rtproc.gnss.time import LAST_WEEK, SECOND_NS, WEEK_NS

_RAW_PRECEDENCE_NS = 35 * SECOND_NS
_FRAMES_TO_GATHER = 200
"""After a message that is not read, so that one note can name all such types together."""
_READ_SENTENCES = ("GGA", "XDR", "MDA", "RMC", "ZDA", "TXT")


class ReceiverDecoder:
    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._framer = Framer()
        self._rtcm = RtcmDecoder(calendar, tally)
        self._ubx = UbxDecoder(calendar, tally)
        self._sbf = SbfDecoder(calendar, tally)
        self._novatel = NovatelDecoder(calendar, tally)
        self._greis = GreisDecoder(calendar, tally)
        self._raw_epoch_ns = 0
        """The time of the latest observations in a maker's own protocol."""
        self._gathered_frames = 0

    @property
    def undated_observations(self) -> bool:
        return self._rtcm.undated_observations or self._greis.undated_observations

    def feed(self, data: bytes) -> list[Record]:
        return self._decode(self._framer.feed(data))

    def release(self) -> list[Record]:
        """Decode what waited for a date, which another source may have supplied meanwhile."""
        return self._rtcm.release(patient=False) + self._ubx.release() + self._greis.release()

    def finish(self) -> list[Record]:
        """The bytes have ended, for good or until a reconnection."""
        cut = self._framer.inside_frame
        records = self._decode(self._framer.feed(b"", last=True))
        self._rtcm.end_epoch()
        records += self._greis.finish() + self.release() + self._rtcm.era_note()
        records += self._name_unread()
        if cut:
            text = "The data ends inside a frame; the epochs before it are kept."
            records.append(warning(self._calendar.now_ns, "cut_short", text))
        return records

    def _decode(self, frames: list[bytes]) -> list[Record]:
        records: list[Record] = []
        for frame in frames:
            if frame[0] == RTCM:
                records += self._without_repeats(self._rtcm.decode(frame))
            elif frame[0] == NMEA and frame[1] != SBF:
                records += self._decode_nmea(frame)
            else:
                decoder = self._decoder_of(frame[0])
                own, had_epoch = decoder.decode(frame), bool(self._raw_epoch_ns)
                self._raw_epoch_ns = decoder.epoch_ns or self._raw_epoch_ns
                if self._raw_epoch_ns and not had_epoch:  # Station messages may await a date.
                    records += self._without_repeats(self._rtcm.release(patient=False))
                records += own
            if self._tally.unnamed_messages or self._tally.undated_epochs:
                self._gathered_frames += 1
                records += self._name_unread() if self._gathered_frames >= _FRAMES_TO_GATHER else ()
        self._tally.damaged_frames, self._tally.skipped_bytes = self._framer.counts()
        return records

    def _name_unread(self) -> list[Record]:
        tally, now_ns, self._gathered_frames = self._tally, self._calendar.now_ns, 0
        records = name_unread_messages(tally, now_ns)
        if tally.undated_epochs:
            reason = "the receiver did not know the date when it sent them"
            records += tally.leave_out(now_ns, "epochs without a date", reason, is_routine=True)
        return records

    def _decoder_of(self, first: int) -> UbxDecoder | SbfDecoder | NovatelDecoder | GreisDecoder:
        if first == UBX:
            return self._ubx
        return self._sbf if first == NMEA else self._novatel if first == NOVATEL else self._greis

    def _without_repeats(self, records: list[Record]) -> list[Record]:
        """A base station may send its raw observations again as RTCM, with other time tags."""
        if abs(self._calendar.now_ns - self._raw_epoch_ns) > _RAW_PRECEDENCE_NS:
            return records
        kept: list[Record] = [each for each in records if not isinstance(each, Observations)]
        if len(kept) < len(records):
            what, reason = "RTCM observations", "the receiver sends them in its own protocol too"
            kept += self._tally.leave_out(self._calendar.now_ns, what, reason, is_routine=True)
        return kept

    def _decode_nmea(self, sentence: bytes) -> list[Record]:
        kind = "proprietary" if sentence[1:2] == b"P" else sentence[3:6].decode()
        kind = kind if kind.isalpha() else "other"
        self._tally.messages["NMEA", kind] += 1
        if kind not in _READ_SENTENCES:
            self._tally.skip_message("NMEA", kind)
        calendar = self._calendar
        try:
            if kind == "GGA":
                fix = nmea_reader.read_fix(sentence, calendar.now_ns)
                return [fix] if fix else []
            if kind == "TXT":
                return self._ubx.identity.read_banner(sentence, calendar.now_ns)
            if kind in ("XDR", "MDA"):
                return [nmea_reader.read_weather(sentence, calendar.now_ns)]
            if kind in ("RMC", "ZDA") and not calendar.epoch_ns:
                utc_ns = nmea_reader.read_utc_ns(sentence) or 0
                if EARLIEST_RECEIVER_TIME_NS < utc_ns < LAST_WEEK * WEEK_NS:
                    return self._take_date(calendar.from_utc(utc_ns))
        except (ValueError, OverflowError):
            self._tally.damaged_messages += 1
        return []

    def _take_date(self, time_ns: int) -> list[Record]:
        self._calendar.hints.learn(time_ns)
        records = self._rtcm.add_date(time_ns)
        if not self._rtcm.undated_observations:
            self._calendar.advance(time_ns)
        return records + self._ubx.release() + self._greis.release()
