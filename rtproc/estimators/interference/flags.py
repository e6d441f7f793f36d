"""The receiver's own verdicts. A warning counts once it has lasted, and a critical one at once."""

from dataclasses import dataclass

from rtproc.estimators.interference.evidence import JAMMING, SPOOFING, Evidence
from rtproc.estimators.interference.strength import BAND_WIDTH_HZ, BANDS_HZ
from rtproc.gnss.records import InterferenceFlags, Severity
from rtproc.gnss.time import SECOND_NS

_LASTING_NS = 5 * SECOND_NS
"""A passing vehicle's electronics can trip the detector for a moment."""
_LIFE_NS = 120 * SECOND_NS
"""Of a verdict that is not repeated. Status messages may be set to come once a minute."""
_ALTERNATIVES = {
    JAMMING: "electronics near the antenna can cause that too",
    SPOOFING: "a repeater or a signal simulator can cause that too",
}


@dataclass(slots=True)
class _Raised:
    since_ns: int
    severity: Severity
    flags: InterferenceFlags


class ReceiverFlags:
    def __init__(self) -> None:
        self.raised: dict[tuple[str, str], _Raised] = {}
        """By alarm and message."""

    def take(self, flags: InterferenceFlags) -> None:
        jamming = flags.jamming
        if flags.jammed_hz and not any(map(_is_in_band, flags.jammed_hz)):
            jamming = Severity.NONE
        for alarm, severity in ((JAMMING, jamming), (SPOOFING, flags.spoofing)):
            former = self.raised.pop((alarm, flags.message), None)
            if severity >= Severity.WARNING:
                since_ns = former.since_ns if former and former.since_ns else flags.time_ns
                self.raised[alarm, flags.message] = _Raised(since_ns, severity, flags)

    def evidence(self, time_ns: int) -> list[Evidence]:
        """One for each alarm, since a receiver may say the same in several messages."""
        found = {}
        for (alarm, message), raised in tuple(self.raised.items()):
            flags = raised.flags
            if time_ns - flags.time_ns > _LIFE_NS:
                del self.raised[alarm, message]
            elif raised.severity == Severity.CRITICAL or (
                flags.time_ns - raised.since_ns >= _LASTING_NS
            ):
                found[alarm] = _describe(alarm, raised)
        return list(found.values())


def _is_in_band(frequency_hz: float) -> bool:
    return any(
        abs(frequency_hz - centre_hz) < 0.5 * BAND_WIDTH_HZ for centre_hz in BANDS_HZ.values()
    )


def _describe(alarm: str, raised: _Raised) -> Evidence:
    flags, where = raised.flags, ""
    details: dict[str, object] = {
        "message": flags.message,
        "severity": raised.severity.name.lower(),
    }
    if alarm == JAMMING and flags.jammed_hz:
        details["frequencies_hz"] = jammed_hz = list(filter(_is_in_band, flags.jammed_hz))
        where = f" at {', '.join(f'{each_hz * 1e-6:.0f}' for each_hz in jammed_hz)} MHz"
    text = f"The receiver itself reports {alarm}{where} ({flags.message}); {_ALTERNATIVES[alarm]}."
    return Evidence(alarm, "receiver", text, details)
