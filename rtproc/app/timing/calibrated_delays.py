"""`--delay-calibration`: a receiver's delays from those of the base that it was held against."""

from rtproc.gnss.delays import Delays, parse_signal, signal_label
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.streams.calibrations import load_calibration

_OPTION = "--delay-calibration"


def calibrated_delays(path: str, base: Delays) -> dict[str, float]:
    """The receiver's `signal_delays`. A signal whose counterpart the base lacks is left out."""
    try:
        baseline = load_calibration(path, _OPTION).baseline
    except RtprocError as error:
        raise ConfigurationError(str(error)) from None
    if baseline is None:
        raise ConfigurationError(f"{path} has no delays; {_OPTION} needs `calibrate --base`.")
    if baseline.common_clock is None:
        raise ConfigurationError(
            f"The receivers of {path} did not share a clock, so their delays cannot be told from "
            "their clocks; calibrate again with both on one reference."
        )
    delays_ns = {}
    for each in baseline.signal_delays:
        try:
            own = parse_signal(each.system + each.signal)
            theirs = parse_signal(each.system + each.base_signal)
        except ValueError as error:
            raise ConfigurationError(f"{path} is damaged: {error}.") from None
        if theirs in base.signals_ns or not base.signals_ns:
            difference_ns = baseline.common_clock.reference_delay_ns + each.delay_ns
            delays_ns[signal_label(*own)] = round(base.signals_ns.get(theirs, 0) + difference_ns, 3)
    if not delays_ns:
        raise ConfigurationError(
            f"{path} has none of the signals in signal_delays; state the delays of the base's."
        )
    return delays_ns
