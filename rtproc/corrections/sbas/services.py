"""The SBAS satellites that are heard, each with its own state, and the choice among them."""

from collections import Counter, deque
from typing import Any

from rtproc.corrections.sbas.messages import take_message
from rtproc.corrections.sbas.ranges import correct_sky
from rtproc.corrections.sbas.state import empty_broadcast
from rtproc.gnss.records import Event, SbasMessage, warning
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array, byte_view

TEST_MODE_BAN_NS = 60 * SECOND_NS
_REVIEW_INTERVAL_NS = 10 * SECOND_NS
_SWITCH_MARGIN = 1.25
_BACKLOG_MESSAGES = 300
_MASK_TYPES, _NULL_TYPE = (1, 18), 63
_PROVIDERS = ("WAAS", "EGNOS", "MSAS", "GAGAN", "SDCM", "BDSBAS", "KASS", "ANGA", "SouthPAN")


class Geostationary:
    """One satellite's broadcast. Nothing is ever mixed between two of them."""

    def __init__(self, prn: int, accept_test: bool) -> None:
        self.prn, self._accept_test = prn, accept_test
        self.broadcast = empty_broadcast()
        self.types: Counter[int] = Counter()
        self._backlog: deque[tuple[int, SbasMessage]] = deque(maxlen=_BACKLOG_MESSAGES)
        self._test_ns = self._latest_ns = 0

    @property
    def name(self) -> str:
        provider = int(self.broadcast.service[0].provider)
        service = _PROVIDERS[provider - 1] if 0 < provider <= len(_PROVIDERS) else "SBAS"
        return f"{service} PRN {self.prn}" if self.prn else "the SBAS log"

    def in_test(self, time_ns: int) -> bool:
        return self._test_ns > 0 and time_ns - self._test_ns <= TEST_MODE_BAN_NS + SECOND_NS

    def add(self, message: SbasMessage) -> list[Event]:
        kind, events = message.data[1] >> 2, []
        self.types[kind] += 1
        if message.sent_ns < self._latest_ns - TEST_MODE_BAN_NS:  # The data has started over.
            self._forget()
            self._test_ns = 0
        self._latest_ns = message.sent_ns
        if kind == 0:
            if not self.in_test(message.sent_ns):
                events.append(self._test_warning(message.time_ns))
                if not self._accept_test:
                    self._forget()
            self._test_ns = message.sent_ns
            # A service under test may fill type 0 like type 2. An empty one is only heard.
            kind = 2 if any(message.data[2:28]) else _NULL_TYPE
        if self._accept_test or not self.in_test(message.sent_ns):
            self._take(kind, message)
        return events

    def describe(self) -> dict[str, Any]:
        longitude_deg = round(float(self.broadcast.service[0].longitude_deg), 1)
        return {
            "prn": self.prn or None,
            "name": self.name,
            "longitude_deg": longitude_deg or None,
            "test_mode": self.in_test(self._latest_ns),
            "messages": {str(kind): count for kind, count in sorted(self.types.items())},
        }

    def _take(self, kind: int, message: SbasMessage) -> None:
        """What arrives before its mask waits for it, which saves minutes at a cold start."""
        if not take_message(
            kind, byte_view(message.data), message.sent_ns, self.prn, *self.broadcast
        ):
            self._backlog.append((kind, message))
        elif kind in _MASK_TYPES:
            for _ in range(len(self._backlog)):
                self._take(*self._backlog.popleft())

    def _forget(self) -> None:
        self.broadcast = empty_broadcast()
        self._backlog.clear()

    def _test_warning(self, time_ns: int) -> Event:
        outcome = "is refused; --sbas-test accepts it"
        if self._accept_test:
            outcome = "is accepted as asked, and its fixes are labelled"
        text = f"Message type 0 says that {self.name} is not for safety use, so it {outcome}."
        return warning(time_ns, "sbas_test_mode", text)


class SbasServices:
    def __init__(self, only_prn: int | None, accept_test: bool) -> None:
        self._only_prn, self._accept_test = only_prn, accept_test
        self.heard: dict[int, Geostationary] = {}
        self.chosen: Geostationary | None = None
        self._reviewed_ns = 0

    def add(self, message: SbasMessage) -> list[Event]:
        if self._only_prn is not None and message.prn not in (self._only_prn, 0):
            return []
        if message.prn not in self.heard:
            self.heard[message.prn] = Geostationary(message.prn, self._accept_test)
        return self.heard[message.prn].add(message)

    def correct(self, time_ns: int, ephemerides: Array, origin_m: Array, sky: Array) -> list[Event]:
        """Fill the sky's SBAS fields from the satellite that covers most of it."""

        def score(satellite: Geostationary) -> int:
            return correct_sky(*satellite.broadcast, ephemerides, time_ns, origin_m, sky)

        previous = self.chosen
        held_score = score(previous) if previous else 0
        due = len(self.heard) > 1 and abs(time_ns - self._reviewed_ns) >= _REVIEW_INTERVAL_NS
        if held_score and not due:
            return []
        self._reviewed_ns = time_ns
        scores = {satellite: score(satellite) for _, satellite in sorted(self.heard.items())}
        best = max(scores, key=scores.__getitem__)
        if scores[best] > _SWITCH_MARGIN * held_score:
            self.chosen = best
        score(self.chosen or best)
        if self.chosen is previous:
            return []
        text = f"Corrections come from {best.name}, which covers most satellites in view."
        return [Event(time_ns, "sbas_choice", text, {"prn": best.prn or None})]
