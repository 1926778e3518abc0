"""A value as Hydra's grammar takes it literally, and a setting as a user can paste it."""

import re
import shlex
from collections.abc import Sequence


def quote(text: str) -> str:
    """Backslashes double before what they would escape: for OmegaConf `${`, for Hydra a quote."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r"(\\*)('|\Z)", lambda found: 2 * found[1] + found[2].replace("'", r"\'"), text)
    return f"'{text}'"


def pasteable(setting: str, value: str | Sequence[str]) -> str:
    """`setting=value`, quoted for Hydra where it must be, and then for the shell."""

    def literal(text: str) -> str:
        plain = re.fullmatch(r"[^\W\d][\w.-]*( [\w.-]+)*", text)
        keyword = text.lower() in ("null", "true", "false", "inf", "nan")
        return text if plain and not keyword else quote(text)

    written = literal(value) if isinstance(value, str) else f"[{','.join(map(literal, value))}]"
    word = f"{setting}={written}"
    return f'"{word}"' if "'" in word and not re.search(r'[$`"\\!]', word) else shlex.quote(word)
