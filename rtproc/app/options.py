"""The options that commands share."""

from collections.abc import Callable

import click

_Command = Callable[..., None]


def _options(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_CONFIG = click.option(
    "--config",
    metavar="FILE",
    help="TOML file with a key for any option; the command line wins.",
)
_CHANNELS = click.option(
    "--glonass-channels",
    metavar="LIST",
    help="Channels that the source does not give: R09=-2,R10=-7.",
)
ROUGH_DATE = click.option(
    "--date", metavar="YYYY-MM-DD", help="Rough date of a recording that carries no week."
)
_QUIET = click.option("--quiet/--no-quiet", default=None, help="Print errors only.")
SOURCE = _options(
    click.argument("sources", nargs=-1, metavar="SOURCE..."),
    _CONFIG,
    ROUGH_DATE,
    click.option(
        "--position",
        metavar="X,Y,Z",
        help="Known marker: ECEF metres, LAT,LON,HEIGHT in degrees and ellipsoidal metres, or the "
        "folder of a survey. It never pulls the fix.",
    ),
    click.option(
        "--leap-seconds",
        metavar="N",
        help="GPS time less UTC, in place of the broadcast or built-in count.",
    ),
    _CHANNELS,
    click.option(
        "--gga", metavar="LAT,LON", help="Rough position for a caster that needs one before a fix."
    ),
    click.option(
        "--ntrip-user",
        metavar="TEXT",
        envvar="RTPROC_NTRIP_USER",
        help="For addresses without a login.",
    ),
    click.option(
        "--ntrip-password",
        metavar="TEXT",
        envvar="RTPROC_NTRIP_PASSWORD",
        help="Or set RTPROC_NTRIP_PASSWORD.",
    ),
    click.option(
        "--ntrip-version",
        metavar="1|2",
        help="What to ask the caster for; either answer is read. Default 2.",
    ),
    click.option(
        "--ca-file",
        metavar="FILE",
        help="Certificates to trust under TLS, in place of the system's.",
    ),
    click.option(
        "--setup",
        metavar="COMMAND",
        multiple=True,
        help="For the receiver, at each connection: text, hex:B562..., or a profile such as "
        "configs/ublox.toml. Repeatable.",
    ),
    click.option(
        "--timeout",
        metavar="S",
        help="Reconnect after this much silence. Default 25, or 2.4 epochs.",
    ),
)
_EQUIPMENT = _options(
    click.option(
        "--marker", metavar="NAME", help="A name such as ROOF00DNK also names RINEX files."
    ),
    click.option("--marker-number", metavar="TEXT", help="Such as a DOMES number."),
    click.option("--observer", metavar="TEXT", help="For the RINEX header."),
    click.option("--agency", metavar="TEXT", help="For the RINEX header."),
    click.option("--receiver", metavar="NAME", help="Its IGS name, in place of the source's."),
    click.option("--receiver-serial", metavar="TEXT", help="Its serial number."),
    click.option(
        "--antenna", metavar="NAME", help="ANTEX type and radome, in place of the source's."
    ),
    click.option("--antenna-serial", metavar="TEXT", help="Its serial number."),
    click.option(
        "--antenna-height", metavar="M", help="Above the marker, in place of what the source says."
    ),
)
_SPAN_OF_RUN = _options(
    click.option("--start", metavar="TIME", help="First epoch to process (ISO 8601, GPS time)."),
    click.option("--end", metavar="TIME", help="Last epoch to process."),
)
ONCE = click.option(
    "--once/--reconnect",
    default=None,
    help="End when a live source closes, or reconnect (the default).",
)
_ARCHIVE_FILES = _options(
    click.option("--rotate", metavar="daily|hourly", help="When new files begin. Default: daily."),
    click.option("--compress/--no-compress", default=None, help="Gzip finished files."),
    click.option("--interval", metavar="S", help="Of the archive's epochs. Default: all of them."),
    click.option(
        "--rinex-version",
        metavar="3.05|4.02",
        help="Of the archive. Default: 3.05, or 4.02 for a RINEX 4 source.",
    ),
    click.option(
        "--hatanaka/--no-hatanaka", default=None, help="Archive observations as Compact RINEX."
    ),
)
DELAYS = _options(
    *(
        click.option(f"--{part}-delay", metavar="NS", help="Taken off the offset from GPS time.")
        for part in ("antenna", "cable", "receiver")
    ),
    click.option(
        "--reference-delay",
        metavar="NS",
        help="From the laboratory's reference point to the receiver's clock. Added to the offset.",
    ),
    click.option(
        "--signal-delays",
        metavar="LIST",
        help="Of antenna and receiver for each signal, in ns: G1C=32.9,G2W=31.1.",
    ),
    click.option(
        "--delay-calibration",
        metavar="FILE",
        help="From `calibrate --base` on a common clock. The stated delays are then the base's.",
    ),
)
CHAIN = _options(
    click.option(
        "--out", metavar="DIR", help="Folder for positions, events, observations and a summary."
    ),
    click.option(
        "--publish",
        metavar="FORMAT=TARGET",
        multiple=True,
        help=(
            "rtcm, nmea, json or pos, to a file, -, a serial port, tcp://host:port, "
            "listen://[host]:port, ntrip://... (push), caster://[host]:port/MOUNT or "
            "mqtt://host/topic; gpx or kml, to a file; chrony, to chronyd's socket. "
            "An rtcm target may end in options: "
            "?apply=none&msm=4&interval=5&systems=G,R&station=17. Repeatable."
        ),
    ),
    _SPAN_OF_RUN,
    click.option(
        "--systems",
        metavar="G,R,E,C,J,I",
        help="Systems in the position. Default: all that the corrections cover.",
    ),
    click.option(
        "--corrections",
        metavar="auto|sbas|ssr|precise|broadcast",
        help="Orbits and clocks; auto takes the best at hand.",
    ),
    click.option(
        "--frequencies", metavar="auto|single|dual", help="Ionosphere from a model, or measured."
    ),
    click.option(
        "--clock",
        metavar="auto|atomic|free",
        help="Whether the receiver's clock can be predicted; auto decides by its stability.",
    ),
    click.option(
        "--oscillator",
        metavar="quartz|rubidium|caesium|maser",
        help="Noise levels of the clock's model. Default: as measured.",
    ),
    click.option(
        "--clock-aiding/--no-clock-aiding",
        default=None,
        help="Let an atomic clock steady the height and replace a satellite. On by default.",
    ),
    DELAYS,
    click.option("--mask", metavar="DEG", help="Elevation mask of the position. Default 10."),
    _EQUIPMENT,
    click.option(
        "--ssr-centre-of-mass/--ssr-phase-centre",
        default=None,
        help="What SSR orbits refer to. Default: the antenna's phase centre.",
    ),
    click.option("--sbas-prn", metavar="N", help="Use only this SBAS satellite."),
    click.option(
        "--sbas-test/--no-sbas-test",
        default=None,
        help="Accept a service in test mode, and label its fixes.",
    ),
    click.option(
        "--smoothing/--no-smoothing", default=None, help="Smooth code with carrier. On by default."
    ),
    ONCE,
    _QUIET,
)
BIAS = _options(
    click.option("--calibration", metavar="FILE", help="Apply a stored GLONASS calibration."),
    click.option(
        "--bias-filter/--no-bias-filter",
        default=None,
        help="Estimate GLONASS channel biases. On by default.",
    ),
)
AMBIGUITIES = click.option(
    "--ambiguities", metavar="auto|float", help="Fix them where the data allows, or never."
)
SOLUTION = _options(
    click.option(
        "--solution", metavar="code|phase", help="Smoothed code, or precise point positioning."
    ),
    click.option("--static/--moving", default=None, help="For --solution phase. Default: moving."),
    AMBIGUITIES,
)
BASE = _options(
    click.option(
        "--base",
        metavar="SOURCE",
        multiple=True,
        help="A reference receiver within 50 km, which makes the solution RTK. For a set of files, "
        "repeat it, or give a folder or a quoted wildcard.",
    ),
    click.option(
        "--base-position",
        metavar="X,Y,Z",
        help="The base's marker, written as for --position. Default: its RTCM 1005 or 1006, a "
        "SINEX source, or its RINEX header.",
    ),
)
STATION = _options(
    click.option(
        "--products", metavar="DIR", help="Watch this folder for new SP3 and clock files."
    ),
    click.option(
        "--apply",
        metavar="LIST",
        help="What goes into published observations: repair, calibration, smoothing, "
        "corrections, or none. Default: the first three.",
    ),
    click.option(
        "--caster-login", metavar="USER:PASSWORD", multiple=True, help="For caster://. Repeatable."
    ),
    click.option("--tls-certificate", metavar="FILE", help="For casters://, in PEM."),
    click.option("--tls-key", metavar="FILE", help="If it is not in the certificate's file."),
    click.option(
        "--record/--no-record", default=None, help="Keep the raw input, with arrival times."
    ),
    click.option(
        "--archive/--no-archive",
        default=None,
        help="Also keep untouched RINEX, as `convert` writes it, in the run folder's archive/.",
    ),
    _ARCHIVE_FILES,
    click.option(
        "--cggtts/--no-cggtts", default=None, help="Write CGGTTS in the run folder's cggtts/."
    ),
    click.option(
        "--cggtts-header",
        metavar="NAME=TEXT",
        multiple=True,
        help="lab, ref, frame, cal_id or comments; or code, for the file names. Repeatable.",
    ),
    click.option("--keep-days", metavar="N", help="Delete our data files once they are older."),
    click.option("--keep-mb", metavar="N", help="Delete our oldest data files beyond this size."),
    click.option(
        "--checkpoint/--no-checkpoint",
        default=None,
        help="Save the filters in the run folder, and resume from there. Default: if live.",
    ),
    click.option(
        "--survey-in", metavar="HOURS", help="Without --position, survey for at least this long."
    ),
    click.option(
        "--survey-accuracy", metavar="M", help="The 3D error that it must reach. Default 2."
    ),
    click.option("--log-format", metavar="text|json", help="Of standard error. Default: text."),
)
MONITOR = _options(
    click.option(
        "--monitor", metavar="[HOST:]PORT", help="Serve the dashboard, /metrics and /healthz."
    ),
    click.option(
        "--monitor-token",
        metavar="TEXT",
        envvar="RTPROC_MONITOR_TOKEN",
        help="Needed beyond loopback. Or set RTPROC_MONITOR_TOKEN.",
    ),
    click.option(
        "--monitor-open/--no-monitor-open", default=None, help="Serve anyone, without a token."
    ),
    click.option("--alarms", metavar="LIST", help="Thresholds, as in satellites=6,position_m=3."),
    click.option("--webhook", metavar="URL", help="Where to post alarms as they open and close."),
)
RUN = _options(SOURCE, CHAIN, BIAS, SOLUTION, BASE, STATION, MONITOR)
CONVERT = _options(
    SOURCE,
    click.option("--out", metavar="DIR", help="Folder for the RINEX files."),
    _SPAN_OF_RUN,
    click.option("--systems", metavar="G,R,E,C,J,I", help="Default: all, with SBAS."),
    _ARCHIVE_FILES,
    _EQUIPMENT,
    ONCE,
    _QUIET,
)
FILES = _options(
    click.argument("sources", nargs=-1, metavar="SOURCE..."),
    _CONFIG,
    click.option("--out", metavar="DIR", help="Folder for the results and a summary."),
    click.option("--systems", metavar="G,R,E,C", help="Default: all that the data allows."),
    _QUIET,
)
SPAN = _options(
    click.option("--start", metavar="TIME", help="First epoch to use (ISO 8601, GPS time)."),
    click.option("--end", metavar="TIME", help="Use only epochs before this."),
)
NETWORK = _options(
    FILES,
    SPAN,
    click.option("--date", metavar="YYYY-MM-DD", help="Default: the day of most files."),
    click.option("--mask", metavar="DEG", help="Elevation mask. Default 10."),
    _CHANNELS,
    click.option("--workers", metavar="N", help="Local processes. Default: one for each core."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead."),
)
