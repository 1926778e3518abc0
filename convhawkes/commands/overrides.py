"""Rewrite command-line arguments, as people type them, into a form that Hydra accepts."""

from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from convhawkes.core.settings import quoting

_FLAGS_WITH_VALUE = {
    *("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"),
    *("--cfg", "-c", "--package", "-p", "--shell-completion", "-sc"),
}
# Always text, even when they look like a number or a list.
_TEXT_KEYS = {"out", "resume", "init_from", "title", "noun", "cost_unit"}


def separate(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split flags from overrides, which Hydra will not take mixed."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, word in zip(["", *words], words, strict=False):
        is_flag = word.startswith("-") or previous in _FLAGS_WITH_VALUE
        (flags if is_flag else overrides).append(word)
    return flags, overrides


def with_subject(overrides: list[str], key: str) -> list[str]:
    """Give bare paths, such as those that a shell expands from a pattern, to the setting `key`."""
    bare = [word for word in overrides if "=" not in word and Path(word).expanduser().exists()]
    value = bare[0] if len(bare) == 1 else f"[{','.join(map(quote, bare))}]"
    return [f"{key}={value}"] * bool(bare) + [word for word in overrides if word not in bare]


def protect(override: str, sweeping: bool = False) -> str:
    """Quote a value that Hydra's grammar would reject or misread, such as `a (1),b=2.csv`."""
    key, equals, value = override.partition("=")
    if not equals or not value or value == "null" or _is_quoted(value):
        return override
    if key in _TEXT_KEYS or _exists(value):
        return f"{key}={quote(value)}"
    if value[0] == "[" and value[-1] == "]":
        items = _join_paths(value[1:-1].split(","))
        if _parses(override, sweeping) and not any("," in item for item in items):
            return override
        return f"{key}=[{','.join(map(quote, items))}]"
    if _parses(override, sweeping):
        return override
    return f"{key}={','.join(map(quote, _join_paths(value.split(',')) if sweeping else [value]))}"


def quote(text: str) -> str:
    return text if _is_quoted(text) else quoting.quote(text)


def _is_quoted(text: str) -> bool:
    return len(text) > 1 and text[0] == text[-1] and text[0] in "'\""


def _exists(text: str) -> bool:
    """Whether text is a path to a file; a bare word that happens to name one is not."""
    try:
        return any(mark in text for mark in "./") and Path(text).expanduser().is_file()
    except (OSError, RuntimeError):
        return False


def _parses(override: str, sweeping: bool) -> bool:
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        return False
    return sweeping or not parsed.is_sweep_override()


def _join_paths(pieces: list[str]) -> list[str]:
    """Undo the splits that fell on a comma inside the name of an existing file."""
    items = []
    while pieces:
        lengths = range(len(pieces), 1, -1)
        length = next((n for n in lengths if _exists(",".join(pieces[:n]).strip())), 1)
        items.append(",".join(pieces[:length]).strip())
        pieces = pieces[length:]
    return items
