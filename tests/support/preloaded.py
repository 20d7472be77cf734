"""Importing this does what every daemon does before it reads its settings. See `ForkedDaemon`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import spcmon.monitor.cli.daemon.watch
import spcmon.monitor.cli.main
import spcmon.monitor.service.daemon

spcmon.monitor.service.daemon.compile_loops(lambda notice: None)
