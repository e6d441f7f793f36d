"""The markers as SINEX, and the satellites' true biases as Bias-SINEX."""

from hwsim.earth import LIGHT_M_S
from hwsim.network.hardware import Transmitter
from hwsim.network.sites import Site
from rtproc.gnss.time import DAY_NS, SECOND_NS, to_datetime


def coordinates_text(sites: list[Site], start_ns: int, end_ns: int) -> str:
    start, middle, end = (_stamp(each)[2:] for each in (start_ns, (start_ns + end_ns) // 2, end_ns))
    estimates = [
        (f"STA{axis}   {each.name}  A    1 {middle} m    2 {value_m:21.14e} {1e-4:11.5e}")
        for each in sites
        for axis, value_m in zip("XYZ", each.marker_m, strict=True)
    ]
    return _text(
        f"%=SNX 2.02 SIM {end} SIM {start} {end} P {len(estimates):05d} 2 S",
        {
            "FILE/REFERENCE": [" DESCRIPTION        True markers of a simulated network"],
            "SITE/ID": [_identity(each) for each in sites],
            "SOLUTION/EPOCHS": [f" {each.name}  A    1 P {start} {end} {middle}" for each in sites],
            "SOLUTION/ESTIMATE": [f"{at:6d} {text}" for at, text in enumerate(estimates, 1)],
        },
        "%ENDSNX",
    )


def biases_text(transmitters: dict[str, Transmitter], start_ns: int, end_ns: int) -> str:
    span = f"{_stamp(start_ns)} {_stamp(end_ns)}"
    biases = [
        f" DSB  {name[0]:4} {name} {'':9} {pair[:3]}  {pair[4:]}  {span} ns   "
        f"{bias_m / LIGHT_M_S * 1e9:21.4f} {0:11.4f}"
        for name, each in transmitters.items()
        for pair, bias_m in each.differences_m.items()
    ]
    heading = (
        "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
        "__ESTIMATED_VALUE____ _STD_DEV___"
    )
    return _text(
        f"%=BIA 1.00 SIM {_stamp(end_ns)} SIM {span} R {len(biases):08d}",
        {
            "FILE/REFERENCE": [" DESCRIPTION        True satellite biases of a simulated network"],
            "BIAS/DESCRIPTION": [f" {'BIAS_MODE':39} RELATIVE", f" {'TIME_SYSTEM':39} G"],
            "BIAS/SOLUTION": [heading, *biases],
        },
        "%=ENDBIA",
    )


def _text(first: str, blocks: dict[str, list[str]], last: str) -> str:
    lines = [line for name, body in blocks.items() for line in (f"+{name}", *body, f"-{name}")]
    return "\n".join([first, *lines, last, ""])


def _stamp(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y:%j}:{time_ns % DAY_NS // SECOND_NS:05d}"


def _identity(site: Site) -> str:
    latitude_deg, longitude_deg, height_m = site.place
    angles = f"{_angle(longitude_deg % 360.0)} {_angle(latitude_deg)}"
    return f" {site.name}  A --------- P {'Simulated':22} {angles} {height_m:7.1f}"


def _angle(angle_deg: float) -> str:
    minutes, tenths = divmod(round(abs(angle_deg) * 36_000), 600)
    return (
        f"{'-' * int(angle_deg < 0) + str(minutes // 60):>3} {minutes % 60:2d} {tenths / 10:4.1f}"
    )
