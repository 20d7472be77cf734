"""What a chart's settings can say about its messages."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from ...core.names import fold

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Fields(BaseModel):
    """The names of a message's fields. Letter case and padding do not matter."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time: Name = Field(default="time", description="The field that holds the time.")
    values: Name = Field(
        default="values", description="The field that holds the sensors, or a whole subgroup."
    )
    value: Name = Field(default="value", description="The field that holds a single lifetime.")
    censored: Name = Field(
        default="censored", description="The field that marks units that were still running."
    )
    last_ok: Name = Field(
        default="last_ok", description="The field that says when each unit that was found failed last ran."
    )
    entry: Name = Field(
        default="entry_age", description="The field that holds the age from which each unit was watched."
    )
    subgroup: Name = Field(default="subgroup", description="The field that names the subgroup or lot.")

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({fold(name) for name in (self.time, self.values, self.value, self.censored)}) < 4:
            raise ValueError("time, values, value and censored must name four different fields")
        return self


class MessageLimits(BaseModel):
    """What one message may ask of the daemon. A message past a limit is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_message_bytes: int = Field(default=262_144, ge=1, description="Size of a message's value.")
    max_depth: int = Field(
        default=16, ge=2, le=200, description="Levels of objects and arrays inside each other."
    )
    max_subgroup_size: int = Field(default=1000, ge=1, description="Values in a subgroup.")
    max_sensors: int = Field(
        default=1000, ge=1, description="Sensors in a message, for a self-starting chart that names none."
    )
    max_key_bytes: int = Field(
        default=256, ge=1, description="Size of a message's key, which names the stream."
    )
