"""What every group of settings shares: strict validation, and messages that name the setting."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, ValidationError

from convhawkes.core.errors import InputError
from convhawkes.core.registry import import_plugins


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any], within: str = "") -> Self:
        """Validate plain values, or raise one InputError about the first that is wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0], values, within)) from None


class Limits(Settings):
    """Sizes past which a run is refused before anything is allocated."""

    grid_pixels: PositiveInt = 4096 * 4096
    cell_bins: PositiveInt = 200_000_000
    cell_pairs: PositiveInt = 100_000_000
    nodes: PositiveInt = 50_000
    simulated_events: PositiveInt = 20_000_000
    table_values: PositiveInt = 3_000_000_000
    expanded_bytes: PositiveInt = 2**31
    nested_levels: PositiveInt = 32

    def changed(self) -> dict[str, int]:
        """The limits that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)

    def check(self, name: str, size: float, remedy: str) -> None:
        limit = getattr(self, name)
        if size > limit:
            raise InputError(
                f"This needs {size:,.0f} {name.replace('_', ' ')}, above limits.{name}={limit:,}. "
                f"{remedy}, or raise the limit."
            )


class RunSettings(Settings):
    """The settings that every verb (train, forecast and so on) takes."""

    out: str | None = None
    seed: NonNegativeInt = 0
    data_dir: str = "data"
    plugins: list[str] = []
    limits: Limits = Limits()

    @classmethod
    def with_plugins(cls, values: Mapping[str, Any]) -> Self:
        """Import the user's plug-ins, then parse. Not for a checkpoint's values: it runs code."""
        import_plugins(RunSettings.parse({"plugins": values.get("plugins", [])}).plugins)
        return cls.parse(values)


class ModelSettings(Settings):
    """A model's own settings, as pydantic fields with defaults. Users set them as `model.FIELD`."""

    name: str


def suggestion(word: str, choices: list[str]) -> str:
    """A sentence offering the closest of `choices`, with a leading space; or nothing."""
    close = difflib.get_close_matches(word, choices, n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _describe(problem: Mapping[str, Any], values: Any, within: str) -> str:
    # Pydantic's location also holds the tags of unions; keep only the user's own keys.
    keys = [within] if within else []
    for key in problem["loc"]:
        if isinstance(values, Mapping) and key in values:
            keys.append(str(key))
            values = values[key]
    if problem["type"] == "missing":
        keys.append(str(problem["loc"][-1]))
    name = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"There is no setting {name}. Run the verb with --help to list its settings."
    if problem["type"] == "missing" or problem["input"] is None:
        return f"{name} is required. Add {name}=VALUE."
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(problem["input"], Mapping):
        return f"{name}: {reason}." if name else f"{reason}."
    return f"{name}={problem['input']}: {reason[0].lower()}{reason[1:]}."


class PartSettings(Settings):
    """The name of a registered encoder or kernel. Other keys are options of its constructor."""

    model_config = ConfigDict(extra="allow")
    name: str

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})
