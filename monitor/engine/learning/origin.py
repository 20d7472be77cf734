"""The model or the settings that a stream started from. What it learns or accepts holds only under those."""

from typing import Any

import msgspec

from ..models import ModelSource


class StreamOrigin(msgspec.Struct, frozen=True):
    """A source as a checkpoint stores it. It must stay recognisable when a release changes the options."""

    kind: str
    learns_from: Any
    """A model file's `fit_id`, or the period and the columns of a `SelfStart`."""
    options: dict[str, Any]
    """Those of a `SelfStart` that are not the default. A `fit_id` already stands for those of a model."""

    @classmethod
    def of(cls, source: ModelSource) -> "StreamOrigin":
        options = {} if source.fitted else source.options.model_dump(mode="json", exclude_defaults=True)
        return cls(source.kind, source.learns_from, options)

    def matches(self, source: ModelSource) -> bool:
        """Whether this is still the source, even if options were added, dropped or renamed since."""
        if (self.kind, self.learns_from) != (source.kind, source.learns_from):
            return False
        if source.fitted:
            return True
        present = source.options.model_dump(mode="json")
        if any(present.get(name, value) != value for name, value in self.options.items()):
            return False
        # An option that is newly set is a change, unless it can be the new name of one that is gone.
        newly_set = StreamOrigin.of(source).options.keys() - self.options.keys()
        return len(newly_set) <= len(self.options.keys() - present.keys())
