"""The error for a user's mistakes, and the import of optional dependencies."""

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
