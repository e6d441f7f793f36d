"""Findings on missing epochs and missing positions."""

from collections import Counter

import numpy as np

from rtproc.monitor.report.coverage import START_UP_S, Coverage
from rtproc.monitor.report.findings import Findings
from rtproc.monitor.report.folder import SECOND, Run
from rtproc.monitor.report.wording import counted, duration, percent, when

_MOST_MISSING_SHARE, _MOST_MISSING_EPOCHS = 0.02, 2
"""Both must be passed, since one epoch is a large share of a short capture."""
_LONGEST_OUTAGE_S = 300.0


def judge(run: Run, coverage: Coverage, found: Findings) -> None:
    times, fixes = run.epoch_times, len(run.positions_m)
    intervals = " or ".join(f"{each:g}" for each in np.unique(run.intervals_s.round(2)))
    found.figures["Span, GPS time"] = f"{when(times[0])} to {when(times[-1])}, every {intervals} s"
    text = (
        f"{percent(len(times) / coverage.expected)} of epochs received "
        f"({len(times)} of {coverage.expected}), "
        f"{percent(fixes / coverage.expected)} with a position"
    )
    if end := coverage.early_end:
        is_timed = np.isfinite(end.missing_s)
        found.concerns.append(
            f"The data stops at {when(times[-1])}, but {end.evidence}"
            + (f" for another {duration(end.missing_s)}." if is_timed else ".")
        )
        if not is_timed:
            text = (
                f"{len(times)} epochs, {fixes} with a position, and then none for an unknown time"
            )
    found.figures["Availability"] = text
    _judge_gaps(coverage, found)
    _judge_damage(run, found)
    if fixes:
        _judge_fixes(run, coverage, found)
    else:
        found.concerns.append(f"No epoch has a position.{_why_no_fixes(run)}")


def _is_much(missing: int, whole: int) -> bool:
    return missing > max(_MOST_MISSING_SHARE * whole, _MOST_MISSING_EPOCHS)


def _judge_gaps(coverage: Coverage, found: Findings) -> None:
    if not coverage.gaps:
        return
    longest, missing = max(coverage.gaps, key=lambda gap: gap.missing_s), coverage.missing_in_gaps
    which = f"{len(coverage.gaps)} gaps; the longest is" if coverage.gaps[1:] else "a gap of"
    found.tell(
        f"Data is missing for {percent(missing / coverage.expected)} of the epochs, in {which} "
        f"{duration(longest.missing_s)} after {when(longest.after)}.",
        is_concern=_is_much(missing, coverage.expected) or longest.missing_s > _LONGEST_OUTAGE_S,
    )


def _judge_damage(run: Run, found: Findings) -> None:
    """What it has cost shows in the gaps."""
    sources = run.summary.get("sources", [])
    if damaged := sum(each["damaged_frames"] + each["damaged_messages"] for each in sources):
        found.remarks.append(f"The input had {counted(damaged, 'damaged message')}.")


def _judge_fixes(run: Run, coverage: Coverage, found: Findings) -> None:
    times, wait_s = run.epoch_times, coverage.first_fix_s
    found.figures["Time to the first position"] = duration(wait_s)
    waiting = int(coverage.has_fix.argmax())
    if wait_s > START_UP_S:
        why = _why_no_fixes(run)
        found.tell(
            f"The first position took {duration(wait_s)}." + f" Until then:{why}" * bool(why),
            is_concern=_is_much(waiting, len(times)) or wait_s > _LONGEST_OUTAGE_S,
        )
    is_lost = ~(coverage.has_fix | coverage.is_starting)
    is_lost[:waiting] = False
    if not (lost := int(is_lost.sum())):
        return
    starts, ends = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2).T
    outages_s = (times[ends - 1] - times[starts]) / SECOND + run.intervals_s[starts]
    found.tell(
        f"After the first position, {percent(lost / (len(times) - waiting))} of the epochs have "
        f"none; the longest outage is {duration(outages_s.max())} from "
        f"{when(times[starts[outages_s.argmax()]])}.",
        is_concern=_is_much(lost, len(times)) or outages_s.max() > _LONGEST_OUTAGE_S,
    )


def _why_no_fixes(run: Run) -> str:
    """With a space before it. A run of under a minute has not complained yet."""
    for event in run.of_kind("warning"):
        if event.get("cause") == "no_position":
            return f" {event['message']}"
    statuses: Counter[str] = Counter()
    for counts in run.summary.get("satellites", {}).values():
        statuses.update(counts)
    if not statuses or statuses["used"]:
        return ""
    status = statuses.most_common(1)[0][0]
    if status == "no ephemeris":
        return " No ephemerides came; add a navigation file or an ephemeris stream as a source."
    return f' The satellites\' commonest status is "{status}".'
