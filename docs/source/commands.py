"""The page of commands, from the same definitions as `--help`."""

import inspect
from itertools import starmap
from typing import Any

import typer

from spcmon.monitor.charts.registry import KINDS
from spcmon.monitor.cli.main import COMMANDS, application

from .markdown import GENERATED, escaped, table

INTRODUCTION = """\
Each command prints the same with `--help`. It exits with 0 when it is done, with 2 for bad input or usage,
and with 1 for any other failure.

A command that takes `--config` reads `spcmon.toml` in the current folder by default. One that is given both
`--topic` and `--bootstrap-servers` needs no settings, and does not look for them. A stream is named by
`--key`, which may also be spelt `--stream`."""


def _cells(name: str, meaning: str) -> tuple[str, str]:
    # A bar would end the cell, and the two dialects of Markdown disagree on escaping one within code.
    return f"`{name.replace('|', '/')}`", escaped(" ".join(meaning.split())).replace("|", "&#124;")


def _section(words: list[str]) -> str:
    command: Any = typer.main.get_command(application(words))
    for word in words:
        command = command.commands[word]
    name = " ".join(["spcmon", *words])
    context = command.context_class(command, info_name=name)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    parts = [f"## {name}", escaped(inspect.cleandoc(command.help)), f"```text\n{usage}\n```"]
    for title, records in command.sections(context):
        parts.append(table([title, "Meaning"], starmap(_cells, records)))
    return "\n\n".join(parts)


def page() -> str:
    summaries = {f"fit {kind}": entry.summary for kind, entry in KINDS.items()} | COMMANDS
    index = [(f"[`{name}`](#spcmon-{name.replace(' ', '-')})", text) for name, text in summaries.items()]
    head = ["# Commands", GENERATED, INTRODUCTION, table(["Command", "Purpose"], index)]
    return "\n\n".join([*head, *(_section(name.split()) for name in summaries)]) + "\n"
