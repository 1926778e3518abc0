"""Settings of the road network and the road models."""

from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from convhawkes.core.settings.base import Settings
from convhawkes.core.settings.data import Names, as_list

MatrixKind = Literal["seconds", "km", "adjacency", "flow"]

_CUTOFF_SECONDS = {"drive": 180.0, "walk": 900.0}


class RoadColumns(Settings):
    kind: str | None = None
    speed: str | None = None
    oneway: str | None = None


class RoadsSettings(Settings):
    path: str | None = None
    cell_km: PositiveFloat = 0.25
    cutoff_seconds: PositiveFloat | None = None
    mode: Literal["drive", "walk"] = "drive"
    distance: Literal["road", "straight"] = "road"
    crs: str | None = None
    columns: RoadColumns = RoadColumns()
    speed_unit: Literal["kmh", "mph"] = "kmh"
    speeds: dict[str, NonNegativeFloat] | None = None
    default_kmh: PositiveFloat = 30.0
    walk_kmh: PositiveFloat = 5.0
    join_metres: NonNegativeFloat = 5.0
    join_crossings: bool | None = None
    snap_km: NonNegativeFloat = 0.5
    matrix: Names | None = None
    matrix_kind: Annotated[list[MatrixKind], BeforeValidator(as_list)] = ["seconds"]
    directed: bool | None = None
    neighbours: NonNegativeInt | None = None

    @model_validator(mode="after")
    def _a_kind_for_each_matrix(self) -> Self:
        if self.matrix and len(self.matrix) != len(self.matrix_kind):
            raise ValueError("give matrix_kind one kind for each file in matrix, as [km,flow]")
        return self

    @property
    def cutoff(self) -> float:
        return self.cutoff_seconds or _CUTOFF_SECONDS[self.mode]
