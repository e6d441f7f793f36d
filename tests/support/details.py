"""The front end's terms for each satellite, beside the report that an epoch gives of it."""

import numpy as np

from rtproc import Engine, Epoch, Settings
from rtproc.atmosphere import maps
from rtproc.gnss.geodesy import geodetic
from tests.support.running import Results, feed, feed_records

COLUMNS = {
    "travel_time_s": ("ephemerides", "travel_time_s"),
    "group_delay_m": ("ephemerides", "group_delay_m"),
    "direction": ("sights", "direction"),
    "obliquity": ("sights", "obliquity"),
    "klobuchar_m": ("sights", "klobuchar_m"),
    "sbas_variance_m2": ("sbas", "variance_m2"),
    "sbas_integrity": ("sbas", "integrity"),
    "troposphere_change_m": ("small_terms", "troposphere_change_m"),
    "product_variance_m2": ("small_terms", "product_variance_m2"),
}
"""Each with its table in `EpochTables`, and its field there."""
FIT_COLUMNS = ("secondary_row", "bound_variance_m2")
"""Of the ranges from which the code position was formed."""


def with_details(engine, items):
    """Passes on what an engine yields, with more columns in each epoch's `satellites`.

    `items` must be lazy, since the engine's tables hold only until its next epoch.
    """
    publication, fits = engine._chain.publication, []
    report = publication.satellites

    def report_and_note_fit(observed, solution):
        fits[:] = [solution.fit]
        return report(observed, solution)

    publication.satellites = report_and_note_fit
    for item in items:
        if isinstance(item, Epoch):
            item.satellites = _widened(item.satellites, engine.status.tables[0], fits[0][0])
        yield item


def _widened(reports, tables, fit):
    count = len(reports)
    columns = {name: reports[name] for name in reports.dtype.names}
    columns |= {name: tables[table][field][:count] for name, (table, field) in COLUMNS.items()}
    columns |= {name: fit.ranges[name][:count] for name in FIT_COLUMNS}
    fields = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    rows = np.zeros(count, (np.record, fields))
    for name, values in columns.items():
        rows[name] = values
    return rows


def process_in_detail(*sources, **settings):
    engine = Engine(Settings(**settings))
    return Results(engine=engine).add(with_details(engine, feed(engine, sources)))


def replay_in_detail(records, **settings):
    engine = Engine(Settings(**settings))
    return Results(engine=engine).add(with_details(engine, feed_records(engine, records)))


def mapped_delays_m(file, time_ns, marker_m, sky):
    """The slant delays that one file of maps gives for the satellites; NaN where it has none."""
    if not maps.covers(file, time_ns):
        return np.full(len(sky), np.nan)
    arrays, place = maps.arrays_of(file), geodetic(tuple(map(float, marker_m)))
    return np.array(
        [
            maps.slant_delay(arrays, time_ns, place, up_rad, around_rad)[0]
            if up_rad > 0.0
            else np.nan
            for up_rad, around_rad in sky[["elevation_rad", "azimuth_rad"]].tolist()
        ]
    )
