"""Settings of `compare`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PositiveInt

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Settings
from convhawkes.core.settings.train import TrainSettings


class Sweep(Settings):
    setting: str  # its dotted name, such as optimizer.lr
    values: list[Any] = Field(min_length=1)


class Comparison(Settings):
    seeds: PositiveInt = 3
    models: list[str] = []
    variants: dict[str, dict[str, Any]] = {}
    each_raster: bool = False
    sweeps: list[Sweep] = []


class CompareSettings(TrainSettings):
    compare: Comparison = Comparison()

    @classmethod
    def parse(cls, values: Mapping[str, Any], within: str = "") -> Self:
        """Also validate every variant, so that a mistake shows before any is trained."""
        settings = super().parse(values, within)
        if not settings.variants():
            raise InputError("Nothing to compare. Add 'compare.models=[hawkes,multiscale]'.")
        return settings

    def variants(self) -> dict[str, TrainSettings]:
        base = self.model_dump(mode="json", exclude={"compare"})
        return {
            label: TrainSettings.parse(merged(base, change)) for label, change in self._changes()
        }

    def _changes(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        yield from ((name, {"model": {"name": name}}) for name in self.compare.models)
        yield from self.compare.variants.items()
        if self.compare.each_raster:
            paths = self.raster.paths
            yield from ((Path(path).stem, {"raster": {"paths": [path]}}) for path in paths)
            if len(paths) != 1:
                yield "all rasters", {}
        for sweep in self.compare.sweeps:
            for value in sweep.values:
                change = value
                for key in reversed(sweep.setting.split(".")):
                    change = {key: change}
                yield f"{sweep.setting}={value}", change


def merged(base: Any, change: Any) -> Any:
    """Apply `change` to nested settings. A group whose `name` changes starts from its defaults."""
    if not (isinstance(base, Mapping) and isinstance(change, Mapping)):
        return change
    if change.get("name", base.get("name")) != base.get("name"):
        return change
    return {**base, **{key: merged(base.get(key), value) for key, value in change.items()}}
