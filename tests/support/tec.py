"""Runs of the live TEC, and what to hold them against."""

from dataclasses import dataclass

import numpy as np

from hwsim.scenario import Scenario
from hwsim.world import World
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from tests.support.data import real
from tests.support.details import mapped_delays_m, process_in_detail
from tests.support.running import decode, simulated


@dataclass
class Series:
    """All the satellites of all the epochs."""

    sky: np.ndarray
    hours: np.ndarray

    @classmethod
    def of(cls, epochs):
        hours = [(epoch.time_ns - epochs[0].time_ns) / 3600e9 for epoch in epochs]
        tables = [epoch.satellites for epoch in epochs]
        sky = np.frombuffer(b"".join(table.tobytes() for table in tables), tables[0].dtype)
        return cls(sky, np.repeat(hours, list(map(len, tables))))

    def high(self, system=None, after_h=0.0, elevation_deg=30.0):
        systems = self.sky["satellite"] // PER_SYSTEM
        chosen = systems <= GLONASS if system is None else systems == system
        return (
            chosen
            & (self.hours >= after_h)
            & (self.sky["elevation_rad"] > np.radians(elevation_deg))
        )

    @property
    def vertical_tecu(self):
        return self.sky["vertical_tec_tecu"]

    @property
    def slant_tecu(self):
        return self.sky["slant_tec_tecu"]


SYSTEMS = {"GPS": GPS, "GLONASS": GLONASS}


def rms(values):
    return float(np.sqrt(np.nanmean(values**2)))


def slant_in_map_tecu(epochs, pattern, marker_m):
    (maps,) = decode(real(pattern).read_bytes(), IonosphereMaps)
    found_m = [mapped_delays_m(maps, epoch.time_ns, marker_m, epoch.satellites) for epoch in epochs]
    return np.concatenate(found_m) / TEC_UNIT_M


def simulated_run(sbas, **choices):
    """The series, and the true slant TEC of each of its rows."""
    epochs = process_in_detail(simulated(sbas=sbas, **choices).data).epochs
    world = World(Scenario(**choices))
    truth_m = [
        world.ionosphere_m(
            epoch.time_ns * 1e-9 - world.origin_s, world.site_m, epoch.satellites["direction"]
        )
        for epoch in epochs
    ]
    return Series.of(epochs), np.concatenate(truth_m) * 1575.42e6**2 / 40.31e16
