"""How every command finds the settings file."""

from pathlib import Path
from typing import Annotated

import typer

SETTINGS_FILE = Path("spcmon.toml")

ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", "-c", help=f"The settings file. Default: {SETTINGS_FILE} in this folder."),
]
