"""Time links between real receivers, and between the simulated laboratories."""

import numpy as np

from tests.support.data import real
from tests.support.links import (
    laboratories_by,
    linked,
    simulated_laboratories,
    true_ns,
    wettzell_by,
)

HEADINGS = ("Link", "Method", "Rows", "Mean (ns)", "Standard deviation (ns)")
COMMANDS = ("time cggtts", "time clock", "run --solution phase --static")


def _row(name, link, values_ns):
    method = f"{link.difference.signal} {link.difference.method}".strip()
    return name, method, str(len(values_ns)), f"{values_ns.mean():.3f}", f"{values_ns.std():.3f}"


def measure(folder):
    tracks = real("cggtts/GZTF0160.302*").parent
    for days, pattern in (("MJD 60302", "302*"), ("both days", "*")):
        result, _ = linked(tracks / f"GZTF0160.{pattern}", tracks / f"GZTF0260.{pattern}")
        main = result.links[0]
        yield _row(f"TF01 less TF02, {days}", main, main.series.values_ns)
    for number, command in enumerate(COMMANDS[:2]):
        main = linked(*wettzell_by(command, folder / f"wettzell{number}"))[0].links[0]
        yield _row(f"WTZR less WTZZ, `{command}`", main, main.series.values_ns)
    truth = simulated_laboratories(duration_s=2 * 86_400.0, systems="GREC", scale_step_ns=3.0)
    for number, command in enumerate(COMMANDS):
        for link in linked(*laboratories_by(command, truth, folder / f"two{number}"))[0].links:
            errors_ns = link.series.values_ns - true_ns(truth, link.series.times_ns)
            yield _row(f"Simulated less truth, `{command.split(' --')[0]}`", link, errors_ns)
    for number, command in enumerate(COMMANDS):
        errors_ns = []
        for seed in range(11, 17):
            truth = simulated_laboratories(seed=seed)
            main = linked(*laboratories_by(command, truth, folder / f"{seed}-{number}"))[0].links[0]
            errors_ns.append(main.mean_ns - true_ns(truth, main.series.times_ns).mean())
        worst_ns = np.abs(errors_ns).max()
        name = f"Six other seeds, `{command.split(' --')[0]}`; the worst is {worst_ns:.3f} ns"
        yield _row(name, main, np.array(errors_ns))
