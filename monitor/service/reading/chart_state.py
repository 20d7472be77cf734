"""A chart's streams as checkpoints see them: the engine's state, and the rows that are still open."""

from collections.abc import Callable, Iterable, Mapping

import structlog

from ...core.errors import InputError
from ...engine import Engine, Models
from ...ingest.align.checkpoint import AlignerStore, is_open_rows

log = structlog.get_logger()


class ChartState:
    """Each method is the engine's, for both. A stream may be in either alone.

    A stream without a model is set aside as its stored parts, and carries on when it has one again.
    """

    def __init__(self, engine: Engine) -> None:
        self.name, self._engine = engine.name, engine
        self.open_rows = AlignerStore()
        self._set_aside: dict[str, Mapping[str, bytes]] = {}
        self._unwritten: list[tuple[str, str, bytes | None]] = []
        """Changes to streams that have left the engine since the last checkpoint."""

    def __contains__(self, stream: str) -> bool:
        return stream in self._engine or stream in self.open_rows.streams or stream in self._set_aside

    def reload(self, models: Models) -> None:
        if leaving := {stream for stream in self._engine if models.of(stream) is None}:
            self._unwritten += self._engine.checkpoint(leaving.__contains__)
            self._set_aside |= {stream: self._engine.parts(stream) for stream in leaving}
            self._engine.drop(leaving)
            facts = {"chart": self.name, "count": len(leaving), "streams": sorted(leaving)[:10]}
            log.warning("streams have lost their model, and are not watched until it is back", **facts)
        self._engine.reload(models)
        for stream in [stream for stream in self._set_aside if models.of(stream)]:
            parts = self._set_aside.pop(stream)
            try:
                self._engine.restore(stream, parts)
            except InputError as error:
                log.error("a stream starts afresh", chart=self.name, stream=stream, cause=str(error))
                self._unwritten += [(stream, part, None) for part in parts]

    def checkpoint(self, only: Callable[[str], bool] | None = None) -> list[tuple[str, str, bytes | None]]:
        due = [change for change in self._unwritten if not only or only(change[0])]
        self._unwritten = [change for change in self._unwritten if only and not only(change[0])]
        return due + self._engine.checkpoint(only) + self.open_rows.checkpoint(only)

    def parts(self, stream: str) -> dict[str, bytes]:
        scored = self._engine.parts(stream) if stream in self._engine else self._set_aside.get(stream, {})
        return {**scored, **self.open_rows.parts(stream)}

    def restore(self, stream: str, parts: Mapping[str, bytes]) -> None:
        self.open_rows.restore(stream, parts)
        scored = {part: data for part, data in parts.items() if not is_open_rows(part)}
        try:
            if scored and self._engine.models.of(stream):
                self._engine.restore(stream, scored)
            elif scored:
                self._set_aside[stream] = scored
        except ValueError:
            self.open_rows.drop([stream])
            raise

    def drop(self, streams: Iterable[str]) -> None:
        names = set(streams)
        self._unwritten = [change for change in self._unwritten if change[0] not in names]
        for name in names:
            self._set_aside.pop(name, None)
        self._engine.drop(names)
        self.open_rows.drop(names)

    def expire(self, idle_seconds: float) -> list[str]:
        return list(dict.fromkeys([*self._engine.expire(idle_seconds), *self.open_rows.expire(idle_seconds)]))
