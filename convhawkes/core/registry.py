"""The registry of encoders and kernels.

Settings and checkpoints hold only names. A name means something once this package, or a plug-in
that the user chose to import, has registered it; a file can never name code to run.
"""

import importlib
import runpy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from convhawkes.core.errors import InputError

Builder = TypeVar("Builder", bound=Callable[..., Any])

_REGISTRY: dict[str, dict[str, Callable[..., Any]]] = {
    "encoder": {},
    "temporal": {},
    "spatial": {},
    "travel": {},
}


def register(kind: str, name: str) -> Callable[[Builder], Builder]:
    """Class decorator: offer an `encoder`, or a `temporal`, `spatial` or `travel` kernel."""
    if kind not in _REGISTRY:
        raise InputError(f"Cannot register a '{kind}'. Choose from: {', '.join(_REGISTRY)}.")

    def remember(builder: Builder) -> Builder:
        _REGISTRY[kind][name] = builder
        return builder

    return remember


def build(kind: str, name: str, *arguments: Any, **options: Any) -> Any:
    """Construct a registered part."""
    known = _REGISTRY[kind]
    if name not in known:
        raise InputError(
            f"There is no {kind} part named '{name}'. Choose from: {', '.join(sorted(known))}. "
            "If it is your own, import its module first, or pass plugins=[FILE.py]."
        )
    try:
        return known[name](*arguments, **options)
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
            importlib.import_module(plugin)
        except ModuleNotFoundError as error:
            raise InputError(
                f"plugins: cannot import '{plugin}' ({error}). Install it, or give a .py file."
            ) from error
