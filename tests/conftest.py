import gc
import os
import sys
from functools import partial

# Several workers and servers share a few cores, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests start hundreds of processes. Without stored bytecode, each compiles the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.kafka"]


def pytest_sessionstart(session):
    """Fill the cache of compiled loops once, for the workers and for the processes that tests start."""
    if not hasattr(session.config, "workerinput"):
        from spcmon.monitor.charts.registry import compile_loops

        compile_loops(partial(print, file=sys.stderr))  # a later notice must stay out of a command's output


@pytest.fixture(scope="module", autouse=True)
def nothing_left_open():
    """A socket or file that was left open warns when it is collected. That must fail its own module."""
    yield
    gc.collect()
