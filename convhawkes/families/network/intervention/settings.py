"""Settings of `intervene`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from convhawkes.core.settings.base import RunSettings, Settings
from convhawkes.core.settings.lengths import Length

Objective = Literal["count", "rate"]
Share = Annotated[float, Field(ge=0, le=1)]
# A lone value becomes a list. Unlike other names, a node's is often a number.
Nodes = Annotated[
    list[str], BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one])
]


class FileSettings(Settings):
    """The `data` settings that bear on the costs and the map."""

    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    areas: str | None = None
    area_name: str | None = None


class InterveneSettings(RunSettings):
    checkpoint: str | None = None
    network: str | None = None
    events: str | None = None
    start: float | str | None = None
    budget: Share = 0.3
    survival: Share = 0.1
    damping: Share = 0.75
    horizon: Length = 30.0
    objective: Objective = "count"
    costs: str | None = None
    cost_unit: str | None = None
    require: Nodes = []
    bar: Nodes = []
    data: FileSettings = FileSettings()
    refits: NonNegativeInt = 20

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.network is not None:
            for name in ("checkpoint", "events", "start"):
                if getattr(self, name) is not None:
                    raise ValueError(f"network= cannot go with {name}=. Drop one of the two")
        if both := [node for node in self.require if node in self.bar]:
            raise ValueError(f"'{both[0]}' is in both require and bar. Take it out of one")
        return self
