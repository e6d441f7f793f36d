"""Says what the precise products lack for a receiver's epochs, once for each cause."""

from rtproc.corrections.store import Corrections
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import PRECISE_MODE
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.status import USED
from rtproc.gnss.time import HOUR_NS, iso_text
from rtproc.numerics.rows import Ref


class ProductReview:
    def __init__(self, tables: Ref[EpochTables], corrections: Corrections) -> None:
        self._tables, self._corrections = tables, corrections
        self.shortcomings: dict[str, str] = {}
        """By cause."""
        self._hour, self._mode, self._pick_ups = -1, PRECISE_MODE, 0

    def check(self, time_ns: int, product_mode: int, antenna_events: list[Event]) -> list[Event]:
        """It looks every hour, when the products run out, and when new orbits arrive."""
        for event in antenna_events:
            if event.kind == "warning":
                self.shortcomings[event.details["cause"]] = event.message
        events = list(self._corrections.take_arrivals(time_ns))
        if self._pick_ups != self._corrections.orbit_pick_ups:
            self._pick_ups, self._hour = self._corrections.orbit_pick_ups, -1
            self.shortcomings.pop("products_out_of_date", None)
        has_run_out = self._mode == PRECISE_MODE != product_mode
        self._mode = product_mode
        if time_ns // HOUR_NS != self._hour or has_run_out:
            self._hour = time_ns // HOUR_NS
            for cause, text in self._complaints(time_ns).items():
                if cause not in self.shortcomings:
                    self.shortcomings[cause] = text
                    events.append(warning(time_ns, cause, text))
        return events

    def _complaints(self, time_ns: int) -> dict[str, str]:
        precise, epoch = self._corrections.precise, self._tables[0]
        if not precise:
            return {}
        is_located = epoch.products["status"][: epoch.satellite_count] == USED
        located = epoch.satellites["satellite"][: epoch.satellite_count][is_located].tolist()
        if self._mode != PRECISE_MODE or not located:
            moment = iso_text(time_ns)[:16]
            text = f"The precise products do not cover {moment}; supply those of that day."
            if precise.covers(time_ns):
                text = (
                    f"At {moment} the precise products give too few satellites with a clock and a "
                    "stated accuracy better than the broadcast; supply better ones."
                )
            return {"products_out_of_date": text}
        complaints, calibrated = {}, self._corrections.antennas.chosen
        if lacking := [satellite_name(each) for each in located if each not in calibrated]:
            names = " ".join(lacking) if calibrated else "the satellites"
            complaints["satellite_antenna_missing"] = (
                f"No ANTEX entry covers {names}, which costs decimetres; "
                "add the ANTEX file of the products."
            )
        if precise.clock_agency != precise.agency:
            complaints["mixed_products"] = (
                f"The orbits are {precise.agency}'s and the clocks "
                f"{precise.clock_agency}'s; use one centre's."
            )
        return complaints
