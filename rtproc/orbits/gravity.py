"""The Earth's gravity field: EGM96 to degree 12.

The coefficients are by NASA's Goddard Space Flight Center and the National Imagery and Mapping
Agency: Lemoine and others, NASA/TP-1998-206861. They are tide-free, and hold for 1986.
"""

import math

import numpy as np

from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel

GM_M3_S2 = 3.986004415e14
RADIUS_M = 6_378_136.3
DEGREE = 12

# Degree, order, and the normalised cosine and sine coefficients in parts per billion.
_EGM96 = (
    (2, 0, -484165.371736, 0), (2, 1, -0.186987635955, 1.19528012031),
    (2, 2, 2439.14352398, -1400.16683654), (3, 0, 957.254173792, 0),
    (3, 1, 2029.98882184, 248.513158716), (3, 2, 904.627768605, -619.025944205),
    (3, 3, 721.072657057, 1414.35626958), (4, 0, 539.873863789, 0),
    (4, 1, -536.321616971, -473.440265853), (4, 2, 350.694105785, 662.67157254),
    (4, 3, 990.771803829, -200.928369177), (4, 4, -188.560802735, 308.853169333),
    (5, 0, 68.532347563, 0), (5, 1, -62.1012128528, -94.4226127525),
    (5, 2, 652.438297612, -323.349612668), (5, 3, -451.955406071, -214.847190624),
    (5, 4, -295.301647654, 49.6658876769), (5, 5, 174.971983203, -669.384278219),
    (6, 0, -149.957994714, 0), (6, 1, -76.0879384947, 26.2890545501),
    (6, 2, 48.1732442832, -373.728201347), (6, 3, 57.1730990516, 9.02694517163),
    (6, 4, -86.2142660109, -471.408154267), (6, 5, -267.13332549, -536.488432483),
    (6, 6, 9.67616121092, -237.192006935), (7, 0, 90.978937145, 0),
    (7, 1, 279.872910488, 95.4336911867), (7, 2, 329.743816488, 93.0667596042),
    (7, 3, 250.398657706, -217.198608738), (7, 4, -275.114355257, -123.800392323),
    (7, 5, 1.93765507243, 17.7377719872), (7, 6, -358.856860645, 151.789817739),
    (7, 7, 1.09185148045, 24.4415707993), (8, 0, 49.6711667324, 0),
    (8, 1, 23.3422047893, 59.0060493411), (8, 2, 80.2978722615, 65.4175425859),
    (8, 3, -19.1877757009, -86.3454445021), (8, 4, -244.600105471, 70.0233016934),
    (8, 5, -25.5352403037, 89.1462164788), (8, 6, -65.7361610961, 309.238461807),
    (8, 7, 67.2811580072, 74.7440473633), (8, 8, -124.092493016, 120.533165603),
    (9, 0, 27.6714300853, 0), (9, 1, 143.387502749, 21.6834947618),
    (9, 2, 22.2288318564, -32.2196647116), (9, 3, -160.811502143, -74.2287409462),
    (9, 4, -9.00179225336, 19.4666779475), (9, 5, -16.6165092924, -54.1113191483),
    (9, 6, 62.6941938248, 222.903525945), (9, 7, -118.366323475, -96.5152667886),
    (9, 8, 188.436022794, -3.08566220421), (9, 9, -47.7475386132, 96.6412847714),
    (10, 0, 52.6222488569, 0), (10, 1, 83.5115775652, -131.314331796),
    (10, 2, -94.2413882081, -51.579165739), (10, 3, -6.89895048176, -153.768828694),
    (10, 4, -84.0764549716, -79.2806255331), (10, 5, -49.3395938185, -50.5370221897),
    (10, 6, -37.5885236598, -79.5667053872), (10, 7, 8.11460540925, -3.36629641314),
    (10, 8, 40.4927981694, -91.8705975922), (10, 9, 125.491334939, -37.6516222392),
    (10, 10, 100.538634409, -24.014844952), (11, 0, -50.9613707522, 0),
    (11, 1, 15.1687209933, -26.8604146166), (11, 2, 18.6309749878, -99.0693862047),
    (11, 3, -30.9871239854, -148.13180426), (11, 4, -38.9580205051, -63.666651198),
    (11, 5, 37.7848029452, 49.4736238169), (11, 6, -1.18676592395, 34.4769584593),
    (11, 7, 4.11565188074, -89.8252808977), (11, 8, -5.984108413, 24.3989612237),
    (11, 9, -31.4231072723, 41.7731829829), (11, 10, -52.1882681927, -18.3364561788),
    (11, 11, 46.0344448746, -69.6662308185), (12, 0, 37.7252636558, 0),
    (12, 1, -54.0654977836, -43.5675748979), (12, 2, 14.2979642253, 32.0975937619),
    (12, 3, 39.3995876403, 24.4264863505), (12, 4, -68.6908127934, 4.15081109011),
    (12, 5, 30.941112873, 7.82536279033), (12, 6, 3.41523275208, 39.1765484449),
    (12, 7, -18.6909958587, 35.6131849382), (12, 8, -25.3769398865, 16.9361024629),
    (12, 9, 42.2880630662, 25.2692598301), (12, 10, -6.17619654902, 30.8375794212),
    (12, 11, 11.2502994122, -6.37946501558), (12, 12, -2.4953260739, -11.17806019),
)  # fmt: skip


def normalisation(degree: int, order: int) -> float:
    ratio = math.factorial(degree - order) / math.factorial(degree + order)
    return math.sqrt((2 if order else 1) * (2 * degree + 1) * ratio)


def coefficients() -> Array:
    """Unnormalised C - iS, by degree and order."""
    table = np.zeros((DEGREE + 1, DEGREE + 1), np.complex128)
    for degree, order, cosine, sine in _EGM96:
        table[degree, order] = 1e-9 * normalisation(degree, order) * complex(cosine, -sine)
    return table


@kernel
def field_m_s2(position_m: Vector, table: Array, harmonics: Array) -> Vector:
    """All but the central term, Earth-fixed, by Cunningham's recursion.

    `harmonics` is complex room to work in, one larger than the table each way.
    """
    x_m, y_m, z_m = position_m
    scale = RADIUS_M / (x_m * x_m + y_m * y_m + z_m * z_m)
    sectoral = complex(math.sqrt(scale * RADIUS_M), 0.0)
    for order in range(DEGREE + 2):
        harmonics[order, order] = sectoral
        last, before = sectoral, 0j
        for degree in range(order + 1, DEGREE + 2):
            share = scale / (degree - order)
            rising, falling = (2 * degree - 1) * z_m, (degree + order - 1) * RADIUS_M
            last, before = share * rising * last - share * falling * before, last
            harmonics[degree, order] = last
        sectoral *= (2 * order + 1) * scale * complex(x_m, y_m)
    level, upward = 0j, 0.0
    for degree in range(2, DEGREE + 1):
        for order in range(degree + 1):
            term, rest = table[degree, order], degree - order + 1
            upward -= rest * (term * harmonics[degree + 1, order]).real
            level -= (0.5 if order else 1.0) * term * harmonics[degree + 1, order + 1]
            if order:
                lower = term * harmonics[degree + 1, order - 1]
                level += 0.5 * rest * (rest + 1) * lower.conjugate()
    unit_m_s2 = GM_M3_S2 / RADIUS_M**2
    return unit_m_s2 * level.real, unit_m_s2 * level.imag, unit_m_s2 * upward
