"""Our figures beside RTKLIB's, from one run on one machine."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does.
