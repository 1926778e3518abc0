"""Files that other packages ship."""

from importlib.util import find_spec
from pathlib import Path

from convhawkes.core.errors import InputError


def packaged_file(package: str, name: str) -> Path:
    """Find a package's file without importing it, which may be slow or change global settings."""
    try:
        spec = find_spec(package)
    except ModuleNotFoundError:  # its parent is missing too
        spec = None
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, name)).is_file():
            return path
    raise InputError(
        f"The file {name} of the package {package} is missing. In the project's folder, run: "
        "pip install ."
    )
