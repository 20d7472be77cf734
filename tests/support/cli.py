"""Running the command line."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass

from spcmon.monitor.cli.main import run

SPCMON = [sys.executable, "-m", "spcmon"]


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def spcmon(*arguments, status=0):
    """Run a command in this process, which saves the imports, and check its exit status."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        got = run([str(argument) for argument in arguments])
    printed = out.buffer.getvalue().decode()
    assert got == status, f"exit {got}\n{printed}\n{err.getvalue()}"
    return Finished(got, printed, err.getvalue())
