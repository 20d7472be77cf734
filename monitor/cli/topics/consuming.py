"""What `peek` and `dump` share: where they read from."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from ...core.errors import InputError, explain_invalid
from ...core.progress import Progress
from ...service.reading.topic import Stretch, topic_lines
from ...service.settings.schema_registry import SchemaRegistrySettings
from .producing import Destination, destination

TopicFlag = Annotated[str | None, typer.Option("--topic", metavar="T", help="The topic to read.")]
RegistryFlag = Annotated[
    str | None,
    typer.Option("--schema-registry", metavar="URL", help="For Avro and Protobuf. A login needs --config."),
]


class TopicSource:
    def __init__(
        self,
        topic: str | None,
        servers: str | None,
        config: Path | None,
        chart: str | None,
        registry: str | None,
    ) -> None:
        self.place: Destination = destination(topic, servers, config, chart, needs_chart=False)
        self.registry = self.place.schema_registry
        if registry:
            try:
                others = self.registry.model_dump() if self.registry else {}
                self.registry = SchemaRegistrySettings.model_validate(others | {"url": registry})
            except ValidationError as error:
                raise InputError(explain_invalid(error, lambda _: "--schema-registry")) from None

    def lines(self, stretch: Stretch, progress: Progress) -> Iterator[bytes]:
        schemas = self.registry.schemas() if self.registry else None
        return topic_lines(self.place.kafka, self.place.topic, stretch, schemas, progress)
