"""Writes processed epochs as RINEX 3.05."""

from datetime import datetime

import numpy as np

from rtproc.formats.rinex.body_writer import BodyWriter
from rtproc.formats.rinex.header_lines import padded
from rtproc.formats.rinex.header_writer import HeaderContent, observation_header, stated_marker_m
from rtproc.gnss.mean_position import MeanPosition
from rtproc.gnss.records import Station
from rtproc.gnss.results import Epoch

SPARE_LINES = 40
MOST_SPARE_LINES = 200
"""Enough for every signal of every system, and for 63 GLONASS slots."""


class RinexWriter:
    """The text of one file.

    A live stream reveals its signals, channels and antenna only as it goes. So the header is
    padded to a fixed size, and the file's owner rewrites it in place when `header_changed` is set.
    """

    def __init__(self, applied: str, created: datetime, spare_lines: int = SPARE_LINES) -> None:
        self._body = BodyWriter(whole_signals=True)
        self._content = HeaderContent(
            3.05, created, self._body, Station(), comments=[f"Applied: {applied}"]
        )
        self._spare_lines, self._header_lines = spare_lines, 0
        self._mean: MeanPosition | None = MeanPosition()
        """None while the marker's position is stated."""
        self._times_ns, self._ends = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self.header_changed = False

    def encode(self, epoch: Epoch) -> bytes:
        content, times_ns, ends = self._content, self._times_ns, self._ends
        times_ns[0], ends[0] = epoch.time_ns, len(epoch.observations)
        text = self._body.from_rows(epoch.observations, times_ns, ends)
        if epoch.station is not content.station:
            content.station, self.header_changed = epoch.station, True
            content.source = content.source or epoch.station.header_records
            content.first_ns = content.first_ns or epoch.time_ns
            content.leap_seconds = epoch.leap_seconds
            self._mean = None if stated_marker_m(epoch.station) else self._mean or MeanPosition()
        if self._mean and epoch.fix and self._mean.add(epoch.fix):
            content.mean_fix_m, self.header_changed = self._mean.position_m, True
        self.header_changed |= self._body.has_news
        return text

    def header(self) -> bytes:
        """As long as the first one, unless its spare lines have run out."""
        self.header_changed = self._body.has_news = False
        records = observation_header(self._content)
        self._header_lines = self._header_lines or len(records) + 1 + self._spare_lines
        return padded(records, self._header_lines)
