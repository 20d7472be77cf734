"""The `spcmon` command: finds the subcommand, and turns its outcome into an exit status."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Annotated

import typer

from spcmon._allocator import reuse_freed_memory
from spcmon._version import __version__

from ..charts.registry import KINDS
from .flags.sections import SectionedCommand

# Each is `command` in the module of its name, imported only when it is run, so that help comes at once.
COMMANDS = {
    "demo": "Watch a simulated plant raise an alarm. Needs no broker and no files.",
    "replay": "Score logs as the daemon would have, and say when and why they alarm.",
    "watch": "Follow a growing file or a pipe, with live alarms. Needs no broker.",
    "show": "Say what a model holds.",
    "compare": "Replay two models on one log, and show the pages that differ.",
    "arl": "Estimate the run lengths of a percentile chart or design.",
    "peek": "Show what a topic or a log holds, and the settings that read it.",
    "dump": "Save a stretch of a topic as a log, to fit and replay.",
    "send": "Send a log to a Kafka topic as messages.",
    "check": "Check a settings file and its models, without connecting.",
    "run": "Run the daemon.",
    "accept": "Tell the daemon that what a stream does now is normal too.",
    "relearn": "Tell the daemon to forget a stream's normal, and to learn a new one.",
    "export": "Save what a stream has learnt as a model file.",
}
_IN_FOLDERS = {
    "run": "daemon.run",
    "watch": "daemon.watch",
    "show": "models.show",
    "compare": "models.compare",
}


def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Statistical process monitoring for Kafka streams, growing files and historical logs."""
    if version:
        print(f"spcmon {__version__}")
        raise typer.Exit


def _group(
    summaries: Mapping[str, str], asked: Sequence[str], load: Callable[[str], Callable[..., None]]
) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name, summary in summaries.items():
        function = load(name) if name in asked else lambda: None
        app.command(name, cls=SectionedCommand, short_help=summary, help=function.__doc__ or summary)(
            function
        )
    return app


def application(arguments: Sequence[str]) -> typer.Typer:
    """The command line, in which only the command that the arguments name is loaded."""
    words = [word for word in arguments if word != "--"]
    app = _group(
        COMMANDS, words[:1], lambda name: resolve_name(f"{__package__}.{_IN_FOLDERS.get(name, name)}:command")
    )
    kind = words[1:2] if words[:1] == ["fit"] else []
    summaries = {name: entry.summary for name, entry in KINDS.items()}
    fits = _group(summaries, kind, lambda name: resolve_name(f"{__package__}.fit:command_for")(name))
    app.add_typer(fits, name="fit", help="Learn a chart from in-control data, and write a model file.")
    app.callback(invoke_without_command=True)(_root)
    return app


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line. Returns 0 when done, 2 for bad input or usage, and 1 for anything else.

    By default it is that of the process. typer then expands wildcards on Windows, whose shells do not.
    """
    from ..core.errors import InputError

    try:
        application(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="spcmon")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def tune_memory() -> None:
    """Set the process up for work that allocates and frees the same few megabytes over and over."""
    gc.set_threshold(100_000)  # a poll's records, and most imports, stay under this and are never walked
    atexit.register(gc.freeze)  # walking Numba's objects at the exit would take a tenth of a short run
    reuse_freed_memory()


def main() -> None:
    tune_memory()
    # The matrices are small: BLAS threads spin more than they help, and take cores from Kafka and polars.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run())
