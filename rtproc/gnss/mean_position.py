"""The mean of a receiver's fixes, for a header that has no better position."""

from rtproc.gnss.results import Fix
from rtproc.numerics.arrays import Vector

_LEAST_SIGMA_M = 0.01


class MeanPosition:
    """Each fix is weighted by its expected error, so that the first poor ones hardly count."""

    def __init__(self) -> None:
        self.count = 0
        self._weight = self._x_m = self._y_m = self._z_m = 0.0

    @property
    def position_m(self) -> Vector | None:
        if not self.count:
            return None
        return self._x_m / self._weight, self._y_m / self._weight, self._z_m / self._weight

    def add(self, fix: Fix) -> bool:
        """True each time that the count has doubled, when the mean is worth writing again."""
        if not (sigma_m := fix.sigma_3d_m) >= 0.0:
            return False
        weight = max(sigma_m, _LEAST_SIGMA_M) ** -2
        self._weight += weight
        self._x_m += weight * fix.x_m
        self._y_m += weight * fix.y_m
        self._z_m += weight * fix.z_m
        self.count += 1
        return self.count.bit_count() == 1
