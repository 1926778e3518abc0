"""Which files make up one layer."""

from collections import defaultdict
from dataclasses import dataclass

from convhawkes.data.rasters.band_dates import split_month
from convhawkes.data.rasters.layers import layer_name


@dataclass(frozen=True)
class LayerFiles:
    """The files that give one set of channels: one file, or one for each date or month."""

    name: str
    paths: list[str]
    days: list[float] | None = None
    months: list[int] | None = None


def group_files(paths: list[str]) -> list[LayerFiles]:
    """Group the files whose names differ only in a date, or in the twelve months."""
    dated = defaultdict(list)
    monthly = defaultdict(list)
    for path in paths:
        name, day = layer_name(path)
        dated[name].append(day)
        monthly[split_month(name)[0]].append(split_month(name)[1] or 0)
    layers: dict[str, LayerFiles] = {}
    for path in paths:
        name, day = layer_name(path)
        base, month = split_month(name)
        days = dated[name]
        if month and sorted(monthly[base]) == list(range(1, 13)):
            base = base or "monthly"
            old = layers.get(base, LayerFiles(base, []))
            layers[base] = LayerFiles(base, [*old.paths, path], months=[*(old.months or []), month])
        elif day is not None and None not in days and len(set(days)) == len(days):
            old = layers.get(name, LayerFiles(name, []))
            layers[name] = LayerFiles(name, [*old.paths, path], days=[*(old.days or []), day])
        else:
            name = f"{name} ({len(layers) + 1})" if name in layers else name
            layers[name] = LayerFiles(name, [path])
    return list(layers.values())
