"""Polynomial interpolation."""

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel


@kernel
def lagrange_weights(nodes: Array) -> tuple[Array, Array]:
    """Weights for the value at zero, and for the slope there."""
    weights, slopes = np.ones(len(nodes)), np.zeros(len(nodes))
    for node in range(len(nodes)):
        for other in range(len(nodes)):
            if other != node:
                scale = 1.0 / (nodes[node] - nodes[other])
                slopes[node] = (weights[node] - slopes[node] * nodes[other]) * scale
                weights[node] *= -nodes[other] * scale
    return weights, slopes
