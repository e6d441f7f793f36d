"""The seasonal troposphere of RTCA DO-229, A.4.2.4, which SBAS error bounds presume."""

import math

from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Vector, constant
from rtproc.numerics.jit import kernel

ZENITH_ERROR_M = 0.12

# At latitudes 15, 30, 45, 60 and 75 degrees: pressure (mbar), temperature (K), water vapour
# pressure (mbar), temperature lapse rate (K/m) and water vapour lapse rate.
_MEANS = constant(
    [
        [1013.25, 299.65, 26.31, 6.30e-3, 2.77],
        [1017.25, 294.15, 21.79, 6.05e-3, 3.15],
        [1015.75, 283.15, 11.66, 5.58e-3, 2.57],
        [1011.75, 272.15, 6.78, 5.39e-3, 1.81],
        [1013.00, 263.65, 4.11, 4.53e-3, 1.55],
    ]
)
_SWINGS = constant(
    [
        [0.00, 0.0, 0.00, 0.00e-3, 0.00],
        [-3.75, 7.0, 8.85, 0.25e-3, 0.33],
        [-2.25, 11.0, 7.24, 0.32e-3, 0.46],
        [-1.75, 15.0, 5.36, 0.81e-3, 0.74],
        [-0.50, 14.5, 3.39, 0.62e-3, 0.30],
    ]
)
_GAS_CONSTANT_J_KG_K = 287.054
_MEAN_GRAVITY_M_S2, _GRAVITY_M_S2 = 9.784, 9.80665
_DAY_OF_YEAR_AT_GPS_EPOCH = 6.0


@kernel
def season(latitude_rad: float, time_ns: int) -> float:
    """One in midwinter, and minus one in midsummer."""
    coldest_day = 28.0 if latitude_rad >= 0.0 else 211.0
    day = time_ns / DAY_NS + _DAY_OF_YEAR_AT_GPS_EPOCH
    return math.cos(2.0 * math.pi * (day - coldest_day) / 365.25)


@kernel
def zenith_delay_m(latitude_rad: float, height_m: float, time_ns: int) -> float:
    dry_m, wet_m = zenith_delays_m(latitude_rad, height_m, time_ns, (math.nan, math.nan, math.nan))
    return dry_m + wet_m


@kernel
def zenith_delays_m(
    latitude_rad: float, height_m: float, time_ns: int, weather: Vector
) -> tuple[float, float]:
    """Dry and wet. Measured hPa, degrees Celsius and percent go into Saastamoinen's formulas."""
    winter = season(latitude_rad, time_ns)
    place = min(max(abs(math.degrees(latitude_rad)) / 15.0 - 1.0, 0.0), 4.0)
    pressure, temperature = _climate(0, place, winter), _climate(1, place, winter)
    vapour, lapse = _climate(2, place, winter), _climate(3, place, winter)
    vapour_decay = _climate(4, place, winter) + 1.0

    cooling = max(1.0 - lapse * max(height_m, -1000.0) / temperature, 0.0)
    exponent = _GRAVITY_M_S2 / (_GAS_CONSTANT_J_KG_K * lapse)
    dry_m = 77.604e-6 * _GAS_CONSTANT_J_KG_K * pressure / _MEAN_GRAVITY_M_S2 * cooling**exponent
    wet_m = (
        0.382
        * _GAS_CONSTANT_J_KG_K
        * vapour
        / temperature
        * cooling ** (vapour_decay * exponent - 1.0)
    )
    wet_m /= _MEAN_GRAVITY_M_S2 * vapour_decay - lapse * _GAS_CONSTANT_J_KG_K

    pressure_hpa, celsius, humidity_percent = weather
    if not math.isnan(pressure_hpa):
        dry_m = (
            0.0022768
            * pressure_hpa
            / (1.0 - 0.00266 * math.cos(2.0 * latitude_rad) - 2.8e-7 * height_m)
        )
    if not math.isnan(celsius + humidity_percent):
        vapour_hpa = 0.06112 * humidity_percent * math.exp(17.62 * celsius / (243.12 + celsius))
        wet_m = 0.002277 * (1255.0 / (celsius + 273.15) + 0.05) * vapour_hpa
    return dry_m, wet_m


@kernel
def _climate(quantity: int, place: float, season: float) -> float:
    low = min(int(place), 3)
    below = _MEANS[low, quantity] - _SWINGS[low, quantity] * season
    above = _MEANS[low + 1, quantity] - _SWINGS[low + 1, quantity] * season
    return below + (above - below) * (place - low)


@kernel
def mapping(elevation_rad: float, sine: float) -> float:
    """Slant over zenith delay; `sine` is that of the elevation."""
    shortfall_deg = min(max(4.0 - math.degrees(elevation_rad), 0.0), 4.0)
    return 1.001 / math.sqrt(0.002001 + sine * sine) * (1.0 + 0.015 * shortfall_deg**2)
