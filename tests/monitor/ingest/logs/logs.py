"""Writing small logs, and reading them back."""

import numpy as np

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest import ReadOptions, open_log

SENSORS = Inputs.sensors(discover=True)
SUBGROUPS = Inputs.lifetimes()
MARCH = 1772352000.0  # 2026-03-01T08:00:00Z
nan = np.nan


def sensors(*names, mode=None):
    return Inputs.sensors(names, mode=mode)


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


class Reader:
    """Reads text as a log, and keeps the last log for a look at what it says."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, content, inputs=SENSORS, *, remembered=None, stream=None, **options):
        contents = content if isinstance(content, list) else [content]
        paths = [write(self.folder, part, f"log{i or ''}.csv") for i, part in enumerate(contents)]
        self.log = open_log(paths, inputs, ReadOptions(**options), remembered=remembered, stream=stream)
        return self.log.read()

    @property
    def said(self):
        return "\n".join(self.log.describe())

    @property
    def warned(self):
        return "\n".join(self.log.warnings)

    def layout(self, content, inputs=SENSORS, **options):
        self(content, inputs, **options)
        return self.log.remembered()


def same(actual, expected):
    np.testing.assert_array_equal(actual, np.asarray(expected), strict=False)
    assert np.shape(actual) == np.shape(expected)


def streams(batch):
    return [batch.keys[i] for i in batch.stream]
