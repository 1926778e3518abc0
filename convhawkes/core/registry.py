"""The registry of models, encoders and kernels.

Settings and checkpoints hold only names. A name means something once this package, or a plug-in
that the user chose to import, has registered it; a file can never name code to run.
"""

import runpy
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from convhawkes.core.errors import InputError

Builder = TypeVar("Builder", bound=Callable[..., Any])

_KINDS = ("model", "encoder", "history", "temporal", "spatial", "travel", "logger", "callback")
_REGISTRY: dict[str, dict[str, Any]] = {kind: {} for kind in (*_KINDS, "family", "report")}
_MODULES: dict[tuple[str, str], str] = {}


def register(kind: str, name: str) -> Callable[[Builder], Builder]:
    """Offer a class under a name that settings and checkpoints can use.

    Args:
        kind: "model", "encoder", "history", "logger", "callback", or for a kernel "temporal",
            "spatial" or "travel".
        name: What users write, as in `model=NAME`. A built-in model's name is refused.

    Returns:
        A class decorator, which leaves the class as it is.
    """
    if kind not in _REGISTRY:
        raise InputError(f"Cannot register a '{kind}'. Choose from: {', '.join(_KINDS)}.")

    def remember(builder: Builder) -> Builder:
        if _MODULES.get((kind, name), builder.__module__) != builder.__module__:
            raise InputError(f"'{name}' is a built-in {kind}. Register yours under another name.")
        _REGISTRY[kind][name] = builder
        return builder

    return remember


def defer(kind: str, modules: dict[str, str]) -> None:
    """Say which module registers each name, so that it is imported only when asked for."""
    _MODULES.update({(kind, name): module for name, module in modules.items()})


def names(kind: str) -> list[str]:
    return sorted({*_REGISTRY[kind], *(name for of, name in _MODULES if of == kind)})


def lookup(kind: str, name: str) -> Any:
    if (kind, name) in _MODULES:
        import_module(_MODULES[kind, name])
    if name not in _REGISTRY[kind]:
        raise InputError(
            f"There is no {kind} named '{name}'. Choose from: {', '.join(names(kind))}. "
            "If it is your own, import its module first, or pass plugins=[FILE.py]."
        )
    return _REGISTRY[kind][name]


def build(kind: str, name: str, *arguments: Any, **options: Any) -> Any:
    """Construct a registered part."""
    builder = lookup(kind, name)
    try:
        return builder(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The {kind} part '{name}' rejects its options: {error}.") from error


def import_plugins(plugins: Iterable[str]) -> None:
    """Run the Python files, or import the modules, that the user lists."""
    for plugin in plugins:
        if plugin.endswith(".py"):
            if not Path(plugin).is_file():
                raise InputError(f"plugins: {plugin} does not exist. Check the path.")
            runpy.run_path(plugin)
            continue
        try:
            import_module(plugin)
        except ModuleNotFoundError as error:
            raise InputError(
                f"plugins: cannot import '{plugin}' ({error}). Install it, or give a .py file."
            ) from error
