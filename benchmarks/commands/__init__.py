"""Every command and Python call that needs no broker, timed."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
