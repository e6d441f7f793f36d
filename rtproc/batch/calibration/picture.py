"""A calibration at a glance: bias by channel, convergence, and what it does to positions."""

import numpy as np

from rtproc.batch.calibration.estimate import Estimate
from rtproc.batch.calibration.history import History, drms2_m
from rtproc.batch.calibration.session import CalibrationSession
from rtproc.batch.calibration.sums import NAMES
from rtproc.gnss.calibration import Calibration
from rtproc.monitor.charts import BLUE, GREY, ORANGE, Chart, document, padded, text

_NO_EPOCHS = "No epochs: only files were combined."


def draw(calibration: Calibration, session: CalibrationSession) -> bytes:
    final, signal = session.main_estimate(), NAMES[session.main_series]
    assert final is not None
    made = calibration.equipment
    title = f"GLONASS calibration: {made.marker} {made.receiver}".rstrip(": ")
    facts = f"{calibration.hours:.1f} h from {calibration.spans_gps[0][0][:16]} GPS"
    facts += f", {calibration.source.mode} orbits and clocks" if calibration.source else ""
    return document(
        1000,
        860,
        [
            text(70, 32, title, 20, extra='font-weight="bold"'),
            text(70, 54, facts + ". PARTIAL" * calibration.partial, 13),
            *_biases(calibration, signal).parts,
            *_convergence(session.history, final).parts,
            *_scatter(*session.history.position_errors_m(session.main_series, final)).parts,
        ],
    )


def _biases(calibration: Calibration, signal: str) -> Chart:
    entries = [entry for entry in calibration.biases if entry.signal == signal]
    chart = Chart(
        (70, 100, 900, 280),
        padded([-7, 6, *(entry.channel for entry in entries)]),
        padded(entry.bias_m + side * entry.sigma_m for entry in entries for side in (-2, 2)),
    )
    chart.frame(f"Bias of {signal}, with twice its sigma", "Frequency channel", "Bias (m)", 14)
    taken = set()
    for entry in entries:
        first = entry.channel not in taken
        taken.add(entry.channel)
        x = entry.channel + (-0.06 if first else 0.06)
        chart.line([(x, entry.bias_m + side * entry.sigma_m) for side in (-2, 2)], BLUE)
        chart.dots([(x, entry.bias_m)], BLUE, 3.5)
        chart.label((x, entry.bias_m), entry.satellite, left=first)
    return chart


def _convergence(history: History, final: Estimate) -> Chart:
    tracks: dict[int, list[tuple[float, float]]] = {slot: [] for slot in final.slots.tolist()}
    sigmas = []
    for seconds, then in history.snapshots:
        if then is not None:
            slots, early, late = np.intersect1d(then.slots, final.slots, return_indices=True)
            gaps_m = then.biases_m[early] - final.biases_m[late]
            for slot, gap_m in zip(slots.tolist(), gaps_m - gaps_m.mean(), strict=True):
                tracks[slot].append((seconds / 3600, gap_m))
            sigmas.append((seconds / 3600, 2 * float(np.median(then.sigmas_m))))
    sizes_m = [abs(gap_m) for track in tracks.values() for _, gap_m in track]
    reach_m = 1.25 * max([0.1, *sizes_m, *(sigma_m for _, sigma_m in sigmas)])
    chart = Chart((70, 460, 460, 340), padded(hour for hour, _ in sigmas), (-reach_m, reach_m))
    chart.frame("Convergence", "Hours of data", "Estimate less the final one (m)")
    for track in tracks.values():
        chart.line(track, GREY, 0.8)
    for side in (-1, 1):
        chart.line([(hour, side * sigma_m) for hour, sigma_m in sigmas], BLUE, 2)
    chart.legend(0, "Grey: each satellite. Blue: twice the median sigma." if sigmas else _NO_EPOCHS)
    return chart


def _scatter(before_m: np.ndarray, after_m: np.ndarray) -> Chart:
    reach_m = 1.3 * float(np.percentile(np.abs(before_m), 99)) + 0.1 if len(before_m) else 1.0
    chart = Chart((630, 460, 340, 340), (-reach_m, reach_m), (-reach_m, reach_m))
    chart.frame("GLONASS-only positions, in-sample", "East (m)", "North (m)")
    if not len(before_m):
        chart.legend(0, "No GLONASS-only position to show.")
        return chart
    for row, (name, errors_m, colour) in enumerate(
        (("Before", before_m, ORANGE), ("After", after_m, BLUE))
    ):
        chart.dots(errors_m.tolist(), colour, 1.8, 0.5)
        chart.legend(row, f"{name}: 2DRMS {drms2_m(errors_m):.2f} m", colour)
    chart.legend(19, "Each epoch solved alone", GREY)
    return chart
