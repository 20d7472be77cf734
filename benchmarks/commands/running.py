"""Command lines as calls that can be timed. One that fails ends the benchmark."""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path

from spcmon.monitor.cli import main as cli


def command(*arguments):
    """One of spcmon's, in this process, so that the start-up does not hide how it grows."""

    def work():
        output = io.TextIOWrapper(io.BytesIO(), write_through=True)
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            status = cli.run(list(map(str, arguments)))
        if status:
            sys.exit(f"failed: {arguments}\n{output.buffer.getvalue().decode()}")

    return work


def process(*arguments, given=os.devnull):
    def work():
        with Path(given).open("rb") as lines:
            done = subprocess.run(list(map(str, arguments)), stdin=lines, capture_output=True, check=False)
        if done.returncode:
            sys.exit(f"failed: {arguments}\n{done.stderr.decode()}")

    return work
