"""A chart's streams as checkpoints see them: the engine's state, and the rows that are still open."""

from collections.abc import Callable, Iterable, Mapping

from ...engine import Engine
from ...ingest.align.checkpoint import AlignerStore, is_open_rows


class ChartState:
    """Each method is the engine's, for both. A stream may be in either alone."""

    def __init__(self, engine: Engine) -> None:
        self.name, self._engine = engine.name, engine
        self.open_rows = AlignerStore()

    def __contains__(self, stream: str) -> bool:
        return stream in self._engine or stream in self.open_rows.streams

    def checkpoint(self, only: Callable[[str], bool] | None = None) -> list[tuple[str, str, bytes | None]]:
        return self._engine.checkpoint(only) + self.open_rows.checkpoint(only)

    def parts(self, stream: str) -> dict[str, bytes]:
        return (self._engine.parts(stream) if stream in self._engine else {}) | self.open_rows.parts(stream)

    def restore(self, stream: str, parts: Mapping[str, bytes]) -> None:
        self.open_rows.restore(stream, parts)
        try:
            if scored := {part: data for part, data in parts.items() if not is_open_rows(part)}:
                self._engine.restore(stream, scored)
        except ValueError:
            self.open_rows.drop([stream])
            raise

    def drop(self, streams: Iterable[str]) -> None:
        names = list(streams)
        self._engine.drop(names)
        self.open_rows.drop(names)

    def expire(self, idle_seconds: float) -> list[str]:
        return list(dict.fromkeys([*self._engine.expire(idle_seconds), *self.open_rows.expire(idle_seconds)]))
