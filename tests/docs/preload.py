"""What the forks have in common. Importing it loads the kernels."""

import matplotlib.backends.backend_agg  # noqa: F401
import scipy.linalg  # noqa: F401

import rtproc.app.station.run  # noqa: F401
import tests.docs.processes  # noqa: F401
from rtproc.app.warm_up import warm_up

warm_up(load=True)
