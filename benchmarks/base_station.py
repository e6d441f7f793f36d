"""RTKLIB's RTK and DGPS, from a base's raw data and from the streams that rtproc makes of it."""

from tests.support import rtk

HEADINGS = ("Baseline", "Base data", "Epochs", "Fixed", "Wrong", "Ratio", "DGPS (m)")
BASELINES = (rtk.STR, rtk.ROME, rtk.GALWAY, rtk.GALWAY_MOVING, rtk.GALWAY_REVERSED, rtk.DUTCH)


def measure(folder):
    targets = {
        "Default": "",
        "station.toml": rtk.station_apply(),
        "station.toml, MSM4": f"{rtk.station_apply()}&msm=4",
        "apply=none": "apply=none",
        "apply=calibration": "apply=calibration",
    }
    for number, baseline in enumerate(BASELINES):
        (own := folder / str(number)).mkdir()
        rover = rtk.Rover(baseline, own)
        truth_m = baseline.rover_m or rover.solve(rover.raw_base).fixed_position_m
        yield baseline.name, "Raw", *_figures(baseline, rover, rover.raw_base, truth_m)
        options = (f"{each}&{baseline.target_options}" for each in targets.values())
        streams = rtk.streams(baseline.base_paths, *options, position=baseline.base_m)
        for name, stream in zip(targets, streams, strict=True):
            yield "", name, *_figures(baseline, rover, rover.as_base(stream), truth_m)


def _figures(baseline, rover, base, truth_m):
    outcome = rover.solve(base)
    epochs = len(outcome.ratios)
    return (
        str(epochs),
        f"{outcome.fixed / epochs:.1%}",
        "" if baseline.is_moving else str(outcome.wrong(truth_m)),
        f"{outcome.ratio:.1f}",
        "" if baseline.is_moving else f"{rover.solve(base, 'dgps').horizontal_rms_m(truth_m):.2f}",
    )
