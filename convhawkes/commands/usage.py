"""The text of --help. Settings and their meanings are read from the comments in conf/."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from convhawkes.commands.verbs import CONF, VERBS

_SETTING = re.compile(r"( *)(\w+):(.*?)(?:  # (.*))?")
_WIDTH, _COLUMN = 100, 34  # of a line, and where meanings begin


def overview() -> str:
    verbs = "\n".join(f"  {name:<10} {verb.purpose}" for name, verb in VERBS.items())
    return (
        "usage: convhawkes VERB [key=value ...] [--multirun] [--config-dir DIR]\n\n"
        f"{verbs}\n\n"
        "`convhawkes VERB --help` lists that verb's settings. `--version` prints the version."
    )


def verb_help(name: str, words: Sequence[str]) -> str:
    """A verb's own settings, then those of its groups, for the options that `words` choose."""
    verb, file = VERBS[name], CONF / f"{name}.yaml"
    chosen = dict(word.partition("=")[::2] for word in words)
    own = [(key, value, note) for key, value, note in _settings(file, "") if key != "data_dir"]
    required = "".join(f"{key}={key.upper()} " for key, value, _ in own if value == "???")
    parts = [
        f"usage: convhawkes {name} {required}[key=value ...]\n\n{verb.purpose}",
        "\n".join(["Examples:", *(f"  convhawkes {name} {each}" for each in verb.examples)]),
        "\n".join(["Settings, with their defaults:", *(_line(*setting) for setting in own)]),
    ]
    for group, default in sorted(_groups(file), key=lambda each: each[0] not in ("data", "model")):
        option = chosen.get(group, default)
        options = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
        lines = textwrap.wrap(f"{group}={option or 'null'}, of: {', '.join(options)}", _WIDTH)
        if option in options:
            lines += [_line(*each) for each in _settings(CONF / group / f"{option}.yaml", group)]
        parts.append("\n".join(lines))
    return "\n\n".join([*parts, "--cfg job prints every setting, with the limits on size."])


def _defaults(file: Path) -> list:
    return (yaml.safe_load(file.read_text(encoding="utf-8")) or {}).get("defaults", [])


def _groups(file: Path) -> Iterator[tuple[str, str | None]]:
    """Each config group that a verb's file takes in, with its default option."""
    for entry in _defaults(file):
        if isinstance(entry, dict):
            yield from ((group, option) for group, option in entry.items() if "/" not in group)
        elif entry != "_self_":
            yield from _groups(file.with_name(f"{entry}.yaml"))


def _settings(file: Path, group: str) -> list[tuple[str, str, str]]:
    """Name, default and meaning: of the file's own settings, then of those that it inherits."""
    found, above = {}, [group]
    for line in file.read_text(encoding="utf-8").splitlines():
        if match := _SETTING.fullmatch(line):
            indent, key, value, note = match.groups("")
            above[len(indent) // 2 + 1 :] = [key]
            if (value or note) and above[1] not in ("defaults", "hydra", "limits", "name"):
                found[".".join(filter(None, above))] = value.strip(), note
    for entry in _defaults(file):
        if isinstance(entry, str) and entry != "_self_":
            for key, value, note in _settings(file.with_name(f"{entry}.yaml"), group):
                found[key] = (
                    (found[key][0], found[key][1] or note) if key in found else (value, note)
                )
    return [(key, *rest) for key, rest in found.items()]


def _line(key: str, value: str, note: str) -> str:
    setting = f"  {key}" + {"": ".*", "???": " (required)"}.get(value, f"={value}")
    margin = " " * _COLUMN
    wrapped = textwrap.fill(note, _WIDTH, initial_indent=margin, subsequent_indent=margin)
    if len(setting) < _COLUMN or not note:
        return setting + wrapped[len(setting) :]
    return f"{setting}\n{wrapped}"
