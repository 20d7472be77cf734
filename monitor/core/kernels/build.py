"""Compiling the C files of this folder into one library.

The install runs this file by itself, so it imports the standard library alone.
"""

import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
# No flag may change what NaN does, as -ffast-math would: it stands for a missing value.
FLAGS = "-std=gnu11 -O3 -shared -fPIC -s -fopenmp-simd -ffp-contract=off -fno-math-errno -fno-trapping-math"
ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
"""A C compiler from PyPI, which the install fetches for a machine that has none."""


def sources() -> dict[str, str]:
    return {path.name: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.[ch]"))}


def library_name() -> str:
    """It changes with the sources, so that a clone never runs the library of another commit."""
    digest = hashlib.sha256(repr((FLAGS, sources())).encode()).hexdigest()
    return f"kernels-{digest[:12]}.so"


def system_compiler() -> list[str] | None:
    """`$CC` or `cc`, if it is there and has the C library's headers."""
    command = shlex.split(os.environ.get("CC") or "cc")
    try:
        subprocess.run([*command, "-fsyntax-only", "segments.c"], cwd=FOLDER, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return command


def build(folder: Path) -> Path:
    """Write the library into a folder, whole or not at all. Raises OSError."""
    library, files = folder / library_name(), [name for name in sources() if name.endswith(".c")]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        output = Path(scratch, library.name)
        command = [*(system_compiler() or ZIG), *FLAGS.split(), *files, "-o", str(output), "-lm"]
        done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, check=False)
        if done.returncode:
            raise OSError(f"compiling {FOLDER} failed: {done.stderr.strip()}")
        output.replace(library)
    for older in set(folder.glob("kernels-*.so")) - {library}:
        older.unlink(missing_ok=True)
    return library
