"""The command line of `rtproc time cggtts`."""

from typing import Any

import click

from rtproc.app import options as groups

_OF_TRACKS = {
    *("sources", "config", "out", "date", "start", "end", "leap_seconds", "glonass_channels"),
    *("gga", "ntrip_user", "ntrip_password", "ntrip_version", "ca_file", "setup", "timeout"),
    *("position", "survey_in", "survey_accuracy", "systems", "frequencies", "mask", "calibration"),
    *("antenna_delay", "cable_delay", "receiver_delay", "reference_delay", "signal_delays"),
    *("delay_calibration", "cggtts_header", "marker", "agency", "receiver", "receiver_serial"),
    *("antenna", "antenna_height", "once", "quiet", "log_format"),
}
"""The other options of `run` are accepted, so that one command line serves both."""
_HELP = {
    "out": "Folder for the CGGTTS files.",
    "systems": "Default: all of G, R, E and C.",
    "mask": "Elevation mask, at the middle of a track. Default 10.",
    "position": "The surveyed marker: ECEF metres, LAT,LON,HEIGHT, or the folder of a survey.",
}


@click.command()
@groups.RUN
def cggtts(config: str | None, **options: Any) -> None:
    """Write CGGTTS 2E, a file for each system and day.

    It needs observations, broadcast ephemerides and the antenna's position. The sources are those
    of `run`, and `run --cggtts` writes the same files beside its other outputs.

    \b
    rtproc time cggtts station.crx.gz brdc.rnx.gz --position 3582104.8,532590.2,5232755.2 --out tai
    """
    from rtproc.app.configuration import given, load

    configuration = load(config, options).without_base()
    from rtproc.app.timing.cggtts import write_cggtts

    write_cggtts(configuration, idle_options=sorted(given(options).keys() - _OF_TRACKS))


for _parameter in cggtts.params:
    if isinstance(_parameter, click.Option):
        _parameter.hidden = _parameter.name not in _OF_TRACKS
        _parameter.help = _HELP.get(_parameter.name or "", _parameter.help)
