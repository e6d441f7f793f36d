"""The run folder's zenith delays, as CSV and SINEX_TRO. Without an estimate there is no file."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

from rtproc.formats import positions_csv, sinex_tro
from rtproc.gnss.results import Epoch, Troposphere
from rtproc.gnss.sampling import is_due
from rtproc.gnss.time import SECOND_NS
from rtproc.streams.data_files import DataFile

KINDS = ("troposphere", "sinex_tro")
INTERVAL_NS = 30 * SECOND_NS


class TroposphereFiles:
    """Those of one day or hour."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        self.files = self._csv, self._sinex = [DataFile(paths[kind]) for kind in KINDS]
        self._rows: list[Troposphere] = []
        self._sampled: dict[int, Troposphere] = {}
        """By time, since the epochs of a flush that failed come again."""
        self._latest: Epoch | None = None
        """Of those sampled since the last flush. It describes the station."""

    def add(self, epoch: Epoch, previous_ns: int) -> None:
        estimate = epoch.troposphere
        assert estimate is not None
        if is_due(previous_ns, epoch.time_ns, INTERVAL_NS):
            self._rows.append(estimate)
        if is_due(previous_ns, epoch.time_ns, sinex_tro.INTERVAL_NS) or not self._sampled:
            self._sampled[epoch.time_ns], self._latest = estimate, epoch

    def prepare_flush(self) -> list[DataFile]:
        """The files that have something new. SINEX has an ending, so it is written anew."""
        rows, epoch, self._rows, self._latest = self._rows, self._latest, [], None
        changed = []
        if rows:
            self._csv.write(b"" if self._csv.exists else positions_csv.TROPOSPHERE_HEADER)
            self._csv.write(positions_csv.encode_troposphere(rows))
            changed.append(self._csv)
        if epoch and epoch.fix:
            estimates, now = list(self._sampled.values()), datetime.now(UTC)
            self._sinex.replace_start(sinex_tro.sinex_tro(estimates, epoch.station, epoch.fix, now))
            changed.append(self._sinex)
        return changed
