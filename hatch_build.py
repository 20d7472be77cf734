"""Hatchling's build hook: compiles monitor/core/kernels for a wheel or an editable install."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = "monitor/core/kernels"
_BUILD = runpy.run_path(str(Path(__file__).parent / KERNELS / "build.py"))


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if _BUILD["system_compiler"]() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            _BUILD["build"](_BUILD["FOLDER"])
            return
        self._scratch = tempfile.TemporaryDirectory()
        library = _BUILD["build"](Path(self._scratch.name))
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["force_include"][str(library)] = f"spcmon/{KERNELS}/{library.name}"
        # The library does not use Python's API, so one wheel serves every version.
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
