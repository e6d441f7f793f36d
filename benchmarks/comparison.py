"""Comparing, aligning and combining real orbit and clock products."""

import json
import os
import subprocess
import sys
import time

import numpy as np

from rtproc.batch.orbits.combined_product import combine_centres
from tests.support.data import real, real_files, unpacked
from tests.support.orbit_products import ALWAYS, CENTRES, centre, compared, series_of
from tests.support.running import rtproc

HEADINGS = ("Figure", "Result")
_PEER = """
import json, sys
from gnssanalysis.gn_io import sp3
test, reference = (sp3.read_sp3(path) for path in sys.argv[1:])
found = []
for mode in (None, "ECF"):
    table = sp3.diff_sp3_rac(reference, test, hlm_mode=mode, use_offline_sat_removal=True)
    table.attrs = {}
    rms_m = (table**2).groupby("PRN").mean() ** 0.5 * 1e3
    found.append(dict(zip(rms_m.index, rms_m.values.tolist())))
print(json.dumps(found))
"""


def measure(folder):
    yield from _against_gnssanalysis(folder)
    yield from _ultra_rapid(folder)
    yield from _three_against_the_fourth()
    for command, sources in (
        ("compare", real_files("multiac*/com19645*", "multiac*/gbm19645*")),
        ("align", real_files("orbits-2016*/gbm1882[1-6]*", "orbits-2016*/brdc*")),
        ("combine", real_files("multiac*/*.sp3.gz")),
    ):
        before, start_s = os.times(), time.perf_counter()
        rtproc("orbit", command, *sources, "--out", folder / command)
        used_s = sum(os.times()[2:4]) - sum(before[2:4])
        yield (
            f"{command}, {len(sources)} files: CPU, wall",
            f"{used_s:.1f} s, {time.perf_counter() - start_s:.1f} s",
        )


def _against_gnssanalysis(folder):
    """It pins its own pandas, so GNSSANALYSIS_PYTHON may name another environment's Python."""
    python = os.environ.get("GNSSANALYSIS_PYTHON", sys.executable)
    if subprocess.run(
        [python, "-c", "import gnssanalysis"], capture_output=True, check=False
    ).returncode:
        yield "Against gnssanalysis", "not installed; set GNSSANALYSIS_PYTHON"
        return
    for patterns in (
        ("ultra*/igr16295*", "ultra*/igs16295*"),
        ("multi*/grm19645*", "multi*/wum19645*"),
    ):
        paths = [folder / real(pattern).stem for pattern in patterns]
        for path, pattern in zip(paths, patterns, strict=True):
            path.write_bytes(unpacked(real(pattern)))
        done = subprocess.run([python, "-c", _PEER, *paths], capture_output=True, check=True)
        systems = compared(*map(series_of, paths))
        ours = {
            name: each for found in systems.values() for name, each in found["satellites"].items()
        }
        # It fits one transformation to all systems, and we one to each.
        prefixes = ("", "helmert_") if len(systems) == 1 else ("",)
        for prefix, theirs in zip(prefixes, json.loads(done.stdout.splitlines()[-1]), strict=False):
            # Its along-track is the velocity, which on these eccentric orbits is far from level.
            usual = {name: each for name, each in theirs.items() if name not in ("E14", "E18")}
            gaps_m = [
                abs(ours[name][prefix + key] - value_m)
                for name, values_m in usual.items()
                for key, value_m in zip(("radial_m", "along_m", "cross_m"), values_m, strict=True)
            ]
            yield (
                f"{paths[0].name} less {paths[1].name}{', after Helmert' * bool(prefix)}: largest "
                f"difference from gnssanalysis in the RMS of {len(usual)} satellites",
                f"{max(gaps_m) * 1e3:.2f} mm",
            )


def _ultra_rapid(folder):
    references = [word for path in real_files("ultrarapid/igs*") for word in ("--reference", path)]
    rtproc("orbit", "compare", *real_files("ultrarapid/igu*"), *references, "--out", folder)
    (product,) = json.loads((folder / "summary.json").read_text())["products"]
    predicted = product["predicted"]["GPS"]
    for name, found in (
        ("observed", product["observed"]["GPS"]),
        ("first 14 h predicted", predicted["by_age"][13]["so_far"]),
        ("24 h predicted", predicted),
    ):
        median, pooled = found["median"], found["pooled"]
        yield (
            f"IGS ultra-rapid, {name}: median 1D, pooled 1D and 3D; median clock",
            f"{median['rms_1d_m'] * 100:.1f}, {pooled['rms_1d_m'] * 100:.1f}, "
            f"{pooled['rms_3d_m'] * 100:.1f} cm; {median['clock_rms_ns']:.2f} ns",
        )


def _three_against_the_fourth():
    for fourth in CENTRES:
        found = []
        for day in (4, 5, 6):
            three = [centre(name, day) for name in CENTRES if name != fourth]
            (result,), _ = combine_centres(three, None, ALWAYS, [])
            tests = (result, *(each.whole() for each in three))
            found.append([compared(each, centre(fourth, day).whole()) for each in tests])
        for system in ("GPS", "GLONASS"):
            texts = []
            for key, factor, unit in (("rms_1d_m", 100, "cm"), ("clock_deviation_ns", 1e3, "ps")):
                values = factor * np.array(
                    [[each[system]["median"][key] for each in day] for day in found]
                )
                ours, theirs = values[:, 0], values[:, 1:].mean(1)
                texts.append(
                    f"{ours.mean():.1f} against {theirs.mean():.1f} {unit}, "
                    f"closer on {(ours < theirs).sum()} of 3 days"
                )
            yield (
                f"To {centre(fourth).name}, {system}: the other three combined, and singly",
                "; ".join(texts),
            )
