"""Every real recording that has orbits. None is known to hold jamming or spoofing."""

from typing import NamedTuple

from tests.support.data import CAPTURES, STATIONS, real_files


class Recording(NamedTuple):
    patterns: tuple
    marker_m: tuple | None = None

    @property
    def paths(self):
        return real_files(*self.patterns)


def _net9(name, marker_m):
    return Recording((f"net9*/{name}*.Z", "net9*/*.16[ng].gz"), marker_m)


_ESBC_NAV, _NL_NAV = "esbc*/ESBC*MN.rnx.gz", "rtk-nl5*/*MN.rnx.gz"
_NYA1_M, _WEEK_2011 = STATIONS["NYA1"][1], "week-2011*/cod*.eph.gz"
RECORDINGS = {name: Recording(*station) for name, station in STATIONS.items()} | {
    "BRST": _net9("brst", (4231162.4444, -332746.4834, 4745131.0285)),
    "KOUG": _net9("koug", (3855263.3214, -5049732.0066, 563040.4862)),
    "M0SE": _net9("m0se", (4642432.3075, 1028629.6295, 4236854.3724)),
    "MYVA": _net9("myva", (2524224.55, -766501.96, 5787949.73)),
    "NICO": _net9("nico", (4359415.5149, 2874117.1880, 3650777.9674)),
    "THTG": _net9("thtg", (-5246415.1412, -3077260.7750, -1913841.8831)),
    "WTZR": Recording(("esbc*/WTZR*", _ESBC_NAV), (4075580.2884, 931854.0685, 4801568.2852)),
    "WTZZ": Recording(("esbc*/WTZZ*", _ESBC_NAV), (4075579.1718, 931853.3842, 4801569.1963)),
    "NYA1, day 127": Recording(("nya1*/*2024127*",), _NYA1_M),
    "SU52": Recording(("hz1/SU52*", "hz1/Brdc*")),
    "BRUS": Recording(("week-2011*/brus*", _WEEK_2011), (4027893.6577, 307045.9453, 4919475.1873)),
    "CAGZ": Recording(("week-2011*/cagz*", _WEEK_2011), (4893379.8817, 772650.6115, 4004180.1118)),
    "ONSA": Recording(("onsa*/onsa*", "onsa*/*.sp3.gz"), (3370658.4431, 711877.2377, 5349787.0160)),
    "BOR1": Recording(
        ("ppp-bor1*/BOR1*", "ppp-bor1*/*GN.rnx.gz"), (3738358.1332, 1148174.0088, 5021815.9338)
    ),
    "CCJ2": Recording(
        ("ppp-ccj2*/ccj2*", "ppp-ccj2*/WUM*ORB*", "ppp-ccj2*/WUM*CLK*"),
        (-4490605.0959, 3483895.0675, 2884928.3352),
    ),
    "ZIM2": Recording(("zim2*/*",)),
    **{
        name.upper(): Recording((f"rtk-nl5*/{name}*", _NL_NAV))
        for name in ("delf", "eijs", "rovn", "wsra", "zegv")
    },
    "Static base": Recording(("rtk-static*/base.obs.gz", "rtk-static*/base.nav.gz")),
    "Static rover": Recording(("rtk-static*/rover.obs.gz", "rtk-static*/base.nav.gz")),
    "Moving rover": Recording(("rtk-moving*/SEPT*",)),
    "Its base": Recording(("rtk-moving*/3034*", "rtk-moving*/*21P.gz")),
    "Under trees": Recording(("rtk-canopy*/ract*", "rtk-canopy*/*25p.gz")),
    "Beside the trees": Recording(("rtk-canopy*/rref*",)),
    "Hong Kong, car": Recording(("urban*/*.obs.gz", "urban*/hksc*")),
    "GLW1": Recording(("rtk-galway*/glw1*",)),
    "Galway, rover": Recording(("rtk-galway*/rover-20181009*",)),
    "Galway, base": Recording(("rtk-galway*/base-20181009*",)),
    "GREIS": Recording(("rtklib-javad-novatel/*.jps",)),
    "OEMV": Recording(("rtklib-javad-novatel/*.gps",)),
    "OEM7": Recording(("novatel-oem729-2023/*.nov",)),
    "SBF": Recording(("sbf-short/log_0000.sbf",)),
    **{
        capture.name: Recording(
            tuple(filter(None, (capture.pattern, capture.ephemerides))), capture.position_m
        )
        for capture in CAPTURES
        if capture.positions
    },
}
