"""The error for a user's mistakes, and the import of optional dependencies."""

from collections.abc import Collection
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A mistake in a setting or a file. The message names it and gives the remedy."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs the package '{error.name}', which comes with the '{extra}' extra. "
            f"In the project's folder, run: pip install '.[{extra}]'"
        ) from error


def listed(names: Collection[str], most: int = 12) -> str:
    """Names for a message: the first few, and how many more there are."""
    return ", ".join(list(names)[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
