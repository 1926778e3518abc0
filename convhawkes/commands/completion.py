"""Shell completion: the verbs are listed here, and each verb's settings by Hydra."""

import os
from collections.abc import Sequence

from convhawkes.commands.launch import launch
from convhawkes.commands.verbs import VERBS
from convhawkes.core.errors import InputError

_SHELLS = ("bash", "zsh", "fish")


def complete(words: Sequence[str]) -> None:
    """Answer `convhawkes -sc install=SHELL`, and the queries of the script which that prints."""
    action, _, shell = "".join(words).partition("=")
    if action not in ("install", "uninstall", "query") or shell not in _SHELLS:
        raise InputError(
            f'To complete in {", ".join(_SHELLS)}, run as in: eval "$(convhawkes -sc install=bash)"'
        )
    if action != "query":
        launch("train", ["-sc", *words])
        return
    program, _, rest = os.environ.get("COMP_LINE", "").lstrip().partition(" ")
    verb, space, typed = rest.lstrip().partition(" ")
    if not space:
        print("\n".join(name for name in VERBS if name.startswith(verb)))
    elif verb in VERBS:
        os.environ["COMP_LINE"] = f"{program} {typed}"
        launch(verb, ["-sc", *words])
