"""What kept GLONASS satellites out of a calibration, for when it finds too few."""

from collections import Counter

import numpy as np

from rtproc.frontend.computed import availability
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import BROADCAST_MODE, MODES
from rtproc.gnss.observations import Observation
from rtproc.gnss.results import Epoch, SatelliteReport
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table

_LOOK_INTERVAL_NS = 10 * MINUTE_NS
_CAUSES = {
    status.NO_CODE: "have no code; check the receiver's outputs, or the file's observation types",
    status.NO_CHANNEL: "have no channel number, and the data does not show it; add a GLONASS "
    "navigation file, or give --glonass-channels",
    status.NO_EPHEMERIS: "have no orbits; add GLONASS ephemerides",
    status.STALE_EPHEMERIS: "have ephemerides of another time; supply current ones",
    status.UNHEALTHY: "are marked as unhealthy; check the navigation data",
    status.NO_PRODUCT: "have no orbit and clock in the {mode} products; supply some with GLONASS",
    status.BELOW_MASK: "are below the mask; lower --mask",
    status.NO_SECOND_FREQUENCY: "have one frequency only, and no ionosphere grid makes up for it; "
    "add SBAS messages or an IONEX map",
}


class Shortages:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._mode, self._looked_ns = BROADCAST_MODE, 0

    def add(self, epoch: Epoch, tables: Ref[EpochTables], mode: int, mask_rad: float) -> None:
        if abs(epoch.time_ns - self._looked_ns) < _LOOK_INTERVAL_NS:
            return
        self._mode, self._looked_ns, sky = mode, epoch.time_ns, epoch.satellites
        for sat in np.flatnonzero(sky["satellite"] // PER_SYSTEM == GLONASS).tolist():
            reason = availability_in(mode, mask_rad, tables, sat)
            self._counts[_shortage(sky[sat], epoch.observations, reason)] += 1

    def complaint(self) -> str:
        start = "Fewer than three GLONASS satellites can be calibrated"
        cause = next((each for each, _ in self._counts.most_common()), status.USED)
        if cause == status.USED:
            return f"{start}, since too few are tracked for long enough; record for longer."
        text = _CAUSES.get(cause, f"are `{status.STATUS_NAMES[cause]}` in the {{mode}} corrections")
        return f"{start}: they {text.format(mode=MODES[self._mode])}."


@kernel
def availability_in(mode: int, mask_rad: float, tables: Ref[EpochTables], sat: int) -> int:
    return availability(mode, mask_rad, tables[0], sat)


def _shortage(view: SatelliteReport, rows: Table[Observation], reason: int) -> int:
    own = rows[view.first_row : view.end_row]
    frequencies_hz = own["frequency_hz"][~np.isnan(own["code_m"])]
    if not len(frequencies_hz):
        return status.NO_CODE
    if reason != status.USED:
        return reason
    if np.isnan(frequencies_hz).all():
        return status.NO_CHANNEL
    is_single = len(set(frequencies_hz.tolist())) < 2 and not view.grid_delay_m > 0.0
    return status.NO_SECOND_FREQUENCY if is_single else status.USED
