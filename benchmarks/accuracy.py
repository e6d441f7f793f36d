"""Horizontal 2DRMS over real station days: broadcast orbits, GPS and GLONASS, two frequencies."""

from tests.support import rtklib
from tests.support.data import STATIONS, real_files
from tests.support.running import drms2_m, local_errors_m, process


def measure(folder):
    for name, (patterns, marker_m) in STATIONS.items():
        paths, own_folder = real_files(*patterns), folder / name
        own_folder.mkdir()
        ours_m = process(*paths, systems=("G", "R")).positions_m
        peer_m = list(
            rtklib.position(rtklib.plain_files(paths, own_folder), own_folder, rtklib.DUAL).values()
        )
        yield (
            f"2DRMS, {name}",
            *(
                f"{drms2_m(local_errors_m(fixes_m, marker_m)):.2f} m, {len(fixes_m)} fixes"
                for fixes_m in (ours_m, peer_m)
            ),
        )
