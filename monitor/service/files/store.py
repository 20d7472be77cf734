"""The SQLite file that holds the streams and the positions of charts that read files.

One transaction writes a checkpoint: the streams, the positions, the events that they led to, and which
commands were obeyed. Commands come through this file too, so only who may write it can give one.
"""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError

STATE_FILE = Path("spcmon.db")
APPLICATION_ID, FORMAT = int.from_bytes(b"spcm"), 1
ANSWERS_KEPT = 100

_TABLES = f"""
BEGIN;
CREATE TABLE charts (chart TEXT PRIMARY KEY, settings TEXT, position BLOB);
CREATE TABLE streams (chart TEXT, stream TEXT, part TEXT, data BLOB, PRIMARY KEY (chart, stream, part));
CREATE TABLE commands (id INTEGER PRIMARY KEY AUTOINCREMENT, chart TEXT, stream TEXT, message BLOB);
CREATE TABLE answers (id INTEGER PRIMARY KEY, command_id TEXT, event BLOB);
CREATE TABLE unwritten (id INTEGER PRIMARY KEY, output TEXT, line BLOB);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class StoredCommand(NamedTuple):
    id: int
    stream: str
    message: bytes


class StateStore:
    """Raises `InputError` unless the file is one of these, or is absent and may be created."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path
        if not (create or path.is_file()):
            raise InputError(f"{path}: there is no such state file. Give the --state of `spcmon watch`")
        try:
            self._database = database = sqlite3.connect(path)
            if create and not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                database.execute("PRAGMA journal_mode = WAL")
                database.executescript(_TABLES)
            kind, form = database.execute(
                "SELECT * FROM pragma_application_id, pragma_user_version"
            ).fetchone()
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot hold the state: {error}") from error
        if (kind, form) != (APPLICATION_ID, FORMAT):
            database.close()
            whose = "a later release of spcmon" if kind == APPLICATION_ID else "another program"
            raise InputError(f"{path}: cannot hold the state, as it was written by {whose}")

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Every call that writes belongs in one."""
        with self._database:
            yield

    def name_charts(self, settings: dict[str, str]) -> None:
        """Say which charts run, each with its settings as JSON. The others keep their state."""
        self._database.execute("UPDATE charts SET settings = NULL")
        self._database.executemany(
            "INSERT INTO charts (chart, settings) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET settings = ?2",
            settings.items(),
        )

    def charts(self) -> dict[str, str]:
        return dict(self._database.execute("SELECT chart, settings FROM charts WHERE settings NOT NULL"))

    def position(self, chart: str) -> bytes | None:
        rows = self._database.execute("SELECT position FROM charts WHERE chart = ?", [chart]).fetchall()
        return rows[0][0] if rows else None

    def set_position(self, chart: str, position: bytes) -> None:
        self._database.execute("UPDATE charts SET position = ? WHERE chart = ?", [position, chart])

    def stream_names(self, chart: str) -> list[str]:
        rows = self._database.execute("SELECT DISTINCT stream FROM streams WHERE chart = ?", [chart])
        return [name for (name,) in rows]

    def parts(self, chart: str, stream: str) -> dict[str, bytes]:
        query = "SELECT part, data FROM streams WHERE chart = ? AND stream = ?"
        return dict(self._database.execute(query, [chart, stream]))

    def set_part(self, chart: str, stream: str, part: str, data: bytes | None) -> None:
        if data is None:
            query = "DELETE FROM streams WHERE chart = ? AND stream = ? AND part = ?"
            self._database.execute(query, [chart, stream, part])
        else:
            self._database.execute("REPLACE INTO streams VALUES (?, ?, ?, ?)", [chart, stream, part, data])

    def add_command(self, chart: str, stream: str, message: bytes) -> None:
        self._database.execute("INSERT INTO commands VALUES (NULL, ?, ?, ?)", [chart, stream, message])

    def commands(self, chart: str, after: int) -> list[StoredCommand]:
        query = "SELECT id, stream, message FROM commands WHERE chart = ? AND id > ? ORDER BY id"
        return list(map(StoredCommand._make, self._database.execute(query, [chart, after])))

    def remove_commands(self, chart: str, through: int) -> None:
        self._database.execute("DELETE FROM commands WHERE chart = ? AND id <= ?", [chart, through])

    def add_answers(self, answers: Iterable[tuple[str, bytes]]) -> None:
        """Each event with the id of the command that it answers. Only the latest are kept."""
        for answer in answers:
            latest = self._database.execute("INSERT INTO answers VALUES (NULL, ?, ?)", answer).lastrowid
            self._database.execute("DELETE FROM answers WHERE id <= ? - ?", [latest, ANSWERS_KEPT])

    def answers(self, command_id: str) -> list[bytes]:
        query = "SELECT event FROM answers WHERE command_id = ?"
        return [event for (event,) in self._database.execute(query, [command_id])]

    def add_unwritten(self, lines: Iterable[tuple[str, bytes]]) -> None:
        """Each line has the name of its output: events or rejected."""
        self._database.executemany("INSERT INTO unwritten VALUES (NULL, ?, ?)", lines)

    def unwritten(self, output: str) -> list[bytes]:
        query = "SELECT line FROM unwritten WHERE output = ? ORDER BY id"
        return [line for (line,) in self._database.execute(query, [output])]

    def remove_unwritten(self, output: str) -> None:
        self._database.execute("DELETE FROM unwritten WHERE output = ?", [output])


def claim(path: Path) -> sqlite3.Connection:
    """Keep other daemons off a state file while the result is open. SQLite locks alike on every system."""
    try:
        lock = sqlite3.connect(f"{path}-lock", timeout=2)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        cause = "another spcmon is using it. Give each its own --state" if busy else error
        raise InputError(f"{path}: cannot hold the state: {cause}") from error
    return lock
