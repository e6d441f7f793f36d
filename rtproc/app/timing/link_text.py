"""What `rtproc time link` prints."""

import math
from pathlib import PurePath

from rtproc.app.console.tables import table
from rtproc.batch.timing.link.analysis import CLOCKS, LINK, Link
from rtproc.batch.timing.link.linking import Result
from rtproc.batch.timing.link.series import ALL_IN_VIEW, CODE, COMMON_VIEW, MIXED, PPP
from rtproc.batch.timing.link.sides import some
from rtproc.gnss.time import iso_text

_METHODS = {
    COMMON_VIEW: "in common view",
    ALL_IN_VIEW: "all in view",
    PPP: "by PPP",
    CODE: "by code",
    MIXED: "by unlike methods",
}
_LIMITS = {LINK: "the link", CLOCKS: "clocks or delays"}
_MOST_TAUS = 6


def title(result: Result) -> str:
    main = result.links[0].difference
    names = [side.name for side in result.sides]
    if names[0] == names[1] and main.is_of_tracks:  # Two receivers of one laboratory.
        names = [PurePath(side.source).name for side in result.sides]
    first, second = (
        f"{side.letter} ({name[:30]})" if name else side.letter
        for side, name in zip(result.sides, names, strict=True)
    )
    return f"{first} less {second}, {main.signal}{' ' * bool(main.signal)}{_METHODS[main.method]}"


def lines(result: Result) -> list[str]:
    main = result.links[0]
    times_ns, row = main.series.times_ns, "track" if main.difference.is_of_tracks else "epoch"
    first_mjd, last_mjd = main.difference.mjd(times_ns[[0, -1]])
    lines = [
        f"{title(result)}: {main.mean_ns:z.3f} ns on average.",
        f"{len(times_ns)} {row}{'s' * (len(times_ns) > 1)} from MJD {first_mjd:.3f} to "
        f"{last_mjd:.3f}. Outliers left out: {_outliers(main, row)}.",
    ]
    if math.isfinite(main.scatter_ns):
        lines.append(
            f"Scatter per {row}: {main.deviation_ns:.3f} ns about the mean, and "
            f"{main.scatter_ns:.3f} ns about a line."
        )
    if main.steps:
        steps = [f"{each.size_ns:+.2f} ns at {iso_text(each.time_ns)[:19]}" for each in main.steps]
        lines.append(f"Steps, which the line and the stability leave out: {some(steps)}.")
    if math.isfinite(main.line.sigma):
        lines.append(f"Frequency difference: {_frequency(main)} (1 sigma).")
    elif math.isfinite(main.line.frequency):
        lines.append(
            f"Frequency difference: {_frequency(main)}, from too few {row}s for its error."
        )
    return lines + _stability(main) + _other_links(result.links)


def _outliers(link: Link, row: str) -> str:
    count = len(link.outliers.times_ns)
    if (single := link.difference.counts.get("outliers")) is None:
        return str(count)
    return f"{count} of the {row}s, and {single} of the satellites' values within them"


def _frequency(link: Link) -> str:
    frequency, sigma = link.line.frequency, link.line.sigma
    if not sigma > 0.0:
        return f"{frequency:.2e}" if math.isfinite(frequency) else "-"
    digits = math.floor(math.log10(max(abs(frequency), sigma))) - math.floor(math.log10(sigma)) + 1
    return f"{frequency:.{min(digits, 9)}e} +- {sigma:.1e}"


def _stability(link: Link) -> list[str]:
    if not (known := [row for row in link.stability if row["time_deviation_s"] is not None]):
        return []
    rows = [
        (
            f"{row['tau_s']:g}",
            f"{row['allan_deviation']:.1e}",
            f"{row['time_deviation_s'] * 1e9:.3f}",
            _LIMITS[row["limited_by"]],
        )
        for row in known[:: -(-len(known) // _MOST_TAUS)]
    ]
    return ["", *table([("Tau (s)", "ADEV", "TDEV (ns)", "Limited by"), *rows], 0)]


def _other_links(links: list[Link]) -> list[str]:
    if len(links) == 1:
        return []
    rows = [
        (
            each.difference.signal,
            each.difference.method,
            str(len(each.series.times_ns)),
            f"{each.series.satellites.mean():.1f}",
            f"{each.mean_ns:z.3f}",
            f"{each.scatter_ns:.3f}" if math.isfinite(each.scatter_ns) else "-",
            _frequency(each),
        )
        for each in links
    ]
    titles = ("Signal", "Method", "Tracks", "Satellites", "Mean (ns)", "Scatter (ns)", "Frequency")
    return ["", *table([titles, *rows], 2)]
