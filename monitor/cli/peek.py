"""`spcmon peek`: what a topic or a file holds, how it would be read, and the settings to read it so."""

import json
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..charts.findings import Table
from ..core.batch import Inputs
from ..core.errors import InputError
from ..core.names import word
from ..core.text import counted, listing, shortened
from ..ingest import ReadOptions, open_log
from ..ingest.logs.dumped_record import DumpedRecord
from ..ingest.logs.overview import TagOverview, table_alignment, tag_overview
from ..ingest.messages.field_map import OTHER_TIMES
from ..service.reading.topic import Stretch
from . import terminal
from .flags.from_models import flag_name, with_flags
from .flags.settings import SETTINGS_FILE, ConfigFlag
from .topics.consuming import RegistryFlag, TopicFlag, TopicSource
from .topics.producing import ChartFlag, ServersFlag

_CHART_KEYS = ("layout", "interval", "hold", "lateness", "good_quality")
_PATHS = (
    "A layout names the paths to the readings, such as --layout list=points,tag=name,value=v,time=$.sent. "
    "For a whole row inside an object, give --layout list=NAME"
)


@dataclass
class Peek:
    kind: str
    """The chart to start with."""
    options: ReadOptions
    """Those given, and those suggested."""
    tags: TagOverview | None
    description: list[str]
    warnings: list[str]
    facts: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    """The keys that a `[[chart]]` needs for these messages."""


@with_flags(reading=ReadOptions)
def command(
    reading: ReadOptions,
    log: Annotated[Path | None, typer.Argument(metavar="[LOG]", help="A file, in place of --topic.")] = None,
    topic: TopicFlag = None,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="Messages of the topic to look at.")] = 20_000,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    schema_registry: RegistryFlag = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Show what a topic or a log holds, how it would be read, and the [[chart]] table to paste."""
    if log and (topic or chart):
        raise InputError("give a file or --topic, not both")
    if not (log or topic or config or SETTINGS_FILE.is_file()):
        raise InputError("say what to look at: a file, or --topic T")
    source = None if log else TopicSource(topic, bootstrap_servers, config, chart, schema_registry)
    name, config = (source.place.topic, source.place.config) if source else (str(log), config)
    for entry in (source.place.charts or []) if source else []:
        if entry.name == chart:
            configured = entry.model_dump(
                include={key for key in _CHART_KEYS if getattr(reading, key) is None}
            )
            reading = reading.model_copy(update=configured)
    with tempfile.TemporaryDirectory(prefix="spcmon-") as folder, terminal.progress_bar() as progress:
        path = log if log and str(log) != "-" and not log.is_fifo() else Path(folder, "messages")
        if path != log:
            with path.open("wb") as file:
                if source:
                    file.writelines(source.lines(Stretch(last=last), progress))
                elif log:
                    shutil.copyfileobj(sys.stdin.buffer if str(log) == "-" else log.open("rb"), file)
            if source and not path.stat().st_size:
                raise InputError(f"topic {name!r} has no messages")
        try:
            found = _look(path, reading)
        except InputError as error:
            lines = [str(error).replace(str(path), name), *_example(path), *_hints(path, source)]
            raise InputError(terminal.plain("\n".join(lines))) from None
        example = list(_example(path))
    found.description = [line.replace(str(path), name) for line in found.description]
    found.warnings = [line.replace(str(path), name) for line in found.warnings]
    stem = re.sub(r"[^\w.-]+", "-", name if source else Path(name).stem).strip("-.")[:100] or "plant"
    steps, toml = list(_commands(found, name, stem, source, config)), _toml(found, stem, source, config)
    if as_json:
        tags = [asdict(tag) for tag in found.tags.tags] if found.tags else None
        shown = {"input": found.facts, "tags": tags, "chart": found.settings, "warnings": found.warnings}
        terminal.print_json({**shown, "commands": steps, "settings": toml})
    else:
        _print(found, example, steps, toml)
    for warning in found.warnings:
        terminal.warn(warning)


def _look(path: Path, options: ReadOptions) -> Peek:
    """The file as sensor rows, or else as lifetimes."""
    tags = tag_overview(str(path), options)
    if tags:
        suggested = {
            key: value for key, value in asdict(tags.alignment).items() if getattr(options, key) is None
        }
        options = options.model_copy(update=suggested | {"layout": tags.layout.spec})
    try:
        found = _read(path, "pca", Inputs.sensors(discover=True), options, tags)
    except InputError as error:
        try:
            return _read(path, "percentile", Inputs.lifetimes(), options, None)
        except InputError:
            raise error from None
    if found.facts["readings"] and not (tags or options.interval or options.hold):
        alignment = table_alignment(open_log(path, Inputs.sensors(discover=True), options))
        options = options.model_copy(update={"interval": alignment.interval, "hold": alignment.hold})
        found = _read(path, "pca", Inputs.sensors(discover=True), options, None)
        if "layout" not in found.settings:
            found.settings = {}  # a table does not show what the topic's messages are like
    sensors = found.facts["columns"]
    if not tags and {word(name) for name in sensors} <= {"value", "lifetime", "censored"}:
        with suppress(InputError):
            return _read(path, "percentile", Inputs.lifetimes(), options, None)
    return found if len(sensors) > 1 else replace(found, kind="individuals")


def _read(path: Path, kind: str, inputs: Inputs, options: ReadOptions, tags: TagOverview | None) -> Peek:
    log = open_log(path, inputs, options)
    for _ in log.batches():
        pass
    remembered, warnings = log.remembered(), log.warnings
    settings = {
        key: value for key in _CHART_KEYS if (value := remembered.get("options", {}).get(key)) is not None
    }
    time = remembered.get("time", ())
    messages = (_first_message(path)[1] or b"").startswith(b"{")
    if (
        messages
        and "layout" not in settings
        and len(time) == 1
        and time[0].casefold() not in ("time", *OTHER_TIMES)
    ):
        settings["fields"] = {"time": time[0]}
    if tags and tags.scattered:
        warnings.append(
            f"the tags of {listing(tags.scattered, 3)} come on several partitions, so the daemon cannot make "
            "whole rows of them. Key the messages by machine, or give the topic one partition"
        )
    return Peek(kind, options, tags, log.describe(), warnings, log.facts(), settings)


def _first_message(path: Path) -> tuple[DumpedRecord, bytes | None]:
    try:
        with path.open("rb") as file:
            return DumpedRecord.of(file.readline(2**20).strip())
    except OSError:
        return DumpedRecord(), None


def _example(path: Path) -> Iterator[str]:
    record, value = _first_message(path)
    if value and (record.offset is not None or value.startswith(b"{")):
        key = f", under the key {shortened(record.key, 100)}" if record.key else ""
        text = " ".join(value.decode(errors="backslashreplace").split())
        yield f"The first message{key}: {shortened(text, 400)}"


def _hints(path: Path, source: TopicSource | None) -> Iterator[str]:
    value = _first_message(path)[1] or b""
    if value.startswith((b"{", b"[")):
        yield _PATHS
    elif source and not source.registry:
        yield "For Avro or Protobuf, give --schema-registry URL"


def _commands(
    found: Peek, name: str, stem: str, source: TopicSource | None, config: Path | None
) -> Iterator[str]:
    log = f"{stem}.jsonl" if source else name
    if source:
        access = (
            ["--config", str(config)]
            if config
            else ["--bootstrap-servers", source.place.kafka.bootstrap_servers]
        )
        access += ["--schema-registry", source.registry.url] if source.registry else []
        yield shlex.join(["spcmon", "dump", "--topic", name, *access, "-o", log])
    flags = []
    for key, value in found.options.model_dump(exclude_defaults=True).items():
        values = value if key == "missing" else [",".join(value) if isinstance(value, tuple) else value]
        flags += [part for each in values for part in (flag_name(key), str(_plain_number(each)))]
    yield shlex.join(["spcmon", "fit", found.kind, log, *flags, "-o", f"{stem}.json"])


def _plain_number(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _toml(found: Peek, stem: str, source: TopicSource | None, config: Path | None) -> str:
    tables: dict[str, dict[str, Any]] = {}
    if source and not config:
        tables["[kafka]"] = {"bootstrap_servers": source.place.kafka.bootstrap_servers}
    if source and source.registry and not source.place.schema_registry:
        tables["[schema_registry]"] = {"url": source.registry.url}
    topic = source.place.topic if source else re.sub(r"[^A-Za-z0-9._-]", "-", stem)
    tables["[[chart]]"] = {"name": stem, "topic": topic, "model": f"{stem}.json", **found.settings}
    return "\n".join("".join([f"{head}\n", *map(_assignment, keys.items())]) for head, keys in tables.items())


def _assignment(item: tuple[str, Any]) -> str:
    key, value = item
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(_assignment(inner).strip() for inner in value.items())} }}\n"
    return f"{key} = {json.dumps(_plain_number(value), ensure_ascii=False)}\n"


def _print(found: Peek, example: list[str], steps: list[str], toml: str) -> None:
    for line in (*example, *found.description):
        terminal.say(line)
    if found.tags:
        rows = [(shortened(t.tag), t.readings, t.missing, t.every, t.last) for t in found.tags.tags]
        streams = f"{counted(len(found.tags.streams), 'stream')}: {listing(found.tags.streams, 5)}."
        terminal.print_table(
            Table("Tags", ("tag", "readings", "bad", "every (s)", "last"), rows, streams), 20
        )
    terminal.say("\nTo learn a chart, from a stretch in which the process ran well:\n")
    for step in steps:
        terminal.say(step)
    terminal.say("\nThen save this in spcmon.toml, and start `spcmon run`:\n")
    terminal.say(toml.rstrip())
