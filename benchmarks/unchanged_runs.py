"""The runs that `unchanged.py` repeats. Together they should reach every path of the engine."""

from typing import NamedTuple


class Run(NamedTuple):
    covers: str
    commands: list
    """Each is run in the same new folder, and every file that it leaves there is compared."""
    is_slow: bool = False


def _run(*arguments, name="run"):
    """`rtproc run` with every kind of output."""
    outputs = (
        f"--out {name} --publish json={name}.jsonl --publish nmea={name}.nmea"
        f" --publish rtcm={name}.rtcm"
    )
    return " ".join(("rtproc run", *arguments, outputs))


_ANTENNAS = "real:models/igs14_sats* real:models/igs08_1648*"
_ESBC = "real:esbc*/ESBC*MO.crx.gz real:esbc*/ESBC*MN.rnx.gz"
_ESBC_PRODUCTS = f"real:esbc*/GRG* real:esbc*/*.DCB.gz {_ANTENNAS}"
_ESBC_MARKER = "--position=3582104.77,532590.18,5232755.15"
_BOR1 = "real:ppp-bor1*/BOR1* real:ppp-bor1*/BRDC*"
_NAVIGATION_2016 = "real:net9*/*.16[ngp].gz"
_MOSCOW = "--position=55.81,37.50,190"
_EVERYTHING = "--apply repair,calibration,smoothing,corrections"

RUNS = {
    "broadcast": Run(
        "RINEX 3 of four systems, broadcast orbits, a known position",
        [_run(_ESBC, _ESBC_MARKER, "--end 2020-06-25T02:30:00")],
    ),
    "rinex-2": Run(
        "GPS and GLONASS in RINEX 2, an equatorial ionosphere, TEC from a bias file",
        [
            _run(
                "real:equator*/dgar* real:equator*/brdc* real:equator*/CAS*",
                "--end 2024-01-10T02:00:00",
            )
        ],
    ),
    "ppp-static": Run(
        "Static PPP with SP3, clock RINEX, ANTEX and DCB",
        [_run(_ESBC, _ESBC_PRODUCTS, "--solution phase --static --end 2020-06-25T02:00:00")],
    ),
    "ppp-kinematic": Run(
        "Kinematic PPP with ERP and SINEX on a maser, up to the products' last epoch",
        [
            _run(
                f"real:net9*/brux*.Z {_NAVIGATION_2016} real:net9*/gbm* real:net9*/P1C1*",
                f"real:net9*/*.ssc.gz {_ANTENNAS} --solution phase {_EVERYTHING}",
                "--start 2016-01-05T21:30:00",
            )
        ],
    ),
    "day-border": Run(
        "Two days of precise orbits without ephemerides, measured GLONASS channels, clock drift",
        [
            _run(
                "real:week-2011*/cagz* real:week-2011*/cod* real:week-2011*/igsg*",
                "real:week-2011*/P1C1* --start 2011-10-09T22:30:00 --end 2011-10-10T01:00:00",
            )
        ],
    ),
    "ultra-rapid": Run(
        "A predicted product that gives way to the broadcast; one ultra-rapid after another",
        [
            _run(_ESBC, "--products made:predicted --end 2020-06-25T02:30:00"),
            _run("made:2011/*.rnx real:ultrarapid/igu16295_0* --solution phase", name="igu"),
        ],
    ),
    "ionex": Run(
        "One frequency with IONEX, precise orbits and OSB",
        [
            _run(
                _BOR1,
                "real:ppp-bor1*/COD*0350000* real:models/igs20_[gt]*",
                "--frequencies single --end 2024-02-04T02:00:00",
            )
        ],
    ),
    "sbas-real": Run(
        "u-blox with two MSAS satellites; a walk at 4 Hz with three of WAAS",
        [
            _run("real:rtklib-msas*/*.ubx", _EVERYTHING),
            _run("real:waas*/*.ubx --sbas-test", name="waas"),
        ],
    ),
    "ssr-real": Run(
        "Real SSR with code biases beside MSM5, with a range fault",
        [
            _run(
                "real:rtcm-sc134/ROVR* real:rtcm-sc134/*CORR.bin",
                f"--start 2026-02-06T20:12:00 --end 2026-02-06T20:19:00 {_EVERYTHING}",
            )
        ],
    ),
    "f9p": Run(
        "u-blox F9P with noisy phases: in a city, and hand-held with EGNOS",
        [_run("real:f9p-hongkong*/*.ubx"), _run("real:egnos*/nhm.ubx", name="hand-held")],
    ),
    "rtcm": Run(
        "MSM7 of five systems across a week's end; messages 1004 and 1012",
        [
            _run(
                "real:rtcm-ga-str/week-rollover-STR17*",
                "--start 2018-07-14T23:57:00 --end 2018-07-15T00:01:00",
            ),
            _run("real:rtklib-rtcm/testglo.rtcm3", name="legacy"),
        ],
    ),
    "receivers": Run(
        "Septentrio SBF, NovAtel and Javad GREIS",
        [
            _run("real:sbf-short/log_0000.sbf", name="sbf"),
            _run("real:rtklib-javad-novatel/*.gps", name="novatel"),
            _run("real:rtklib-javad-novatel/*.jps", name="javad"),
        ],
    ),
    "slips": Run(
        "A moving receiver with slips, gaps, outliers, faults and clock jumps; without repair too",
        [
            _run("made:outliers.ubx"),
            _run("made:outliers.ubx --apply smoothing --frequencies single", name="unrepaired"),
        ],
    ),
    "atomic-clock": Run(
        "A maser with a step, outages and three satellites: clock aiding",
        [_run("made:outages.ubx --cable-delay 50")],
    ),
    "sdcm": Run(
        "Simulated SDCM that hands over to a satellite in test mode; a frequency jump",
        [
            _run(
                "made:sdcm.rtcm made:two-geos.sbs --sbas-test --frequencies single",
                f"--clock atomic --oscillator caesium {_MOSCOW} {_EVERYTHING}",
            )
        ],
    ),
    "ssr": Run(
        "PPP with simulated SSR for GPS and GLONASS; a lost clock reference",
        [_run("made:ssr.rtcm --solution phase", _EVERYTHING)],
    ),
    "leap-second": Run(
        "A leap second in RTCM; a wrong count of leap seconds",
        [
            _run("made:leap.rtcm"),
            _run("made:leap.rtcm --leap-seconds 17 --end 2025-06-30T23:59:00", name="wrong"),
        ],
    ),
    "calibrated": Run(
        "GLONASS alone with a stored calibration, all of it applied to the observations",
        [_run("made:evening.ubx --calibration made:calibration.json --systems R", _EVERYTHING)],
    ),
    "survey-in": Run(
        "Survey-in and the bias filter, interrupted and resumed from a checkpoint",
        [
            _run("made:morning.ubx --survey-in 2 --checkpoint --end 2025-06-11T07:30:00"),
            _run(
                "made:morning.ubx --survey-in 2 --checkpoint",
                "--start 2025-06-11T07:32:00 --end 2025-06-11T10:00:00",
            ),
        ],
    ),
    "calibrate": Run(
        "`calibrate` with precise products; going on from a stored calibration with SBAS",
        [
            f"rtproc calibrate {_ESBC} {_ESBC_PRODUCTS} {_ESBC_MARKER}"
            " --end 2020-06-25T04:00:00 --output precise.json",
            "rtproc calibrate made:calibration.json made:evening.ubx --output resumed.json",
        ],
    ),
    "survey": Run(
        "`survey` with precise products",
        [f"rtproc survey {_ESBC} {_ESBC_PRODUCTS} --hours 3 --out survey"],
    ),
    "repair": Run(
        "`repair` with filled gaps and smoothed bursts; a real receiver's clock jumps",
        [
            "rtproc repair made:outliers.ubx --fill-gaps --smooth-bursts --out simulated",
            f"rtproc repair real:net9*/zimj*.Z {_NAVIGATION_2016} --fill-gaps"
            " --end 2016-01-05T02:00:00 --out station",
        ],
    ),
    "dcb": Run(
        "`iono dcb` of a real station, and of a simulated network",
        [
            f"rtproc iono dcb {_ESBC} --end 2020-06-25T08:00:00 --workers 1 --out station",
            f"rtproc iono dcb made:network/*.rnx made:network/*.snx {_NAVIGATION_2016}"
            " --method global --workers 1 --out network",
        ],
        is_slow=True,
    ),
    "orbit-estimate": Run(
        "`orbit estimate` from twelve simulated stations",
        [
            f"rtproc orbit estimate made:network/*.rnx made:network/*.snx {_NAVIGATION_2016}"
            " real:models/igs14_sats* --workers 1 --out orbits"
        ],
        is_slow=True,
    ),
}
