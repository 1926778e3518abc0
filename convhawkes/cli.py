"""`convhawkes VERB key=value ...`: compose the settings, check them, run the verb."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from convhawkes.commands.usage import overview, verb_help
from convhawkes.commands.verbs import VERBS
from convhawkes.core.errors import InputError
from convhawkes.core.memory import plain_memory_errors

_STRICT = ("strict", "surrogateescape")  # handlers that raise on a character they cannot encode


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in _STRICT:
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that its encoding lacks
    verb, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if verb in ("-h", "--help"):
        print(overview())
        return
    if verb == "--version":
        print("convhawkes", import_module("importlib.metadata").version("convhawkes"))
        return
    if verb in VERBS and {"-h", "--help"} & set(rest):
        print(verb_help(verb, rest))
        return
    try:
        if verb in ("-sc", "--shell-completion"):
            import_module("convhawkes.commands.completion").complete(rest)
            return
        if verb not in VERBS:
            raise InputError(f"'{verb}' is not a verb. Choose from: {', '.join(VERBS)}.")
        with plain_memory_errors():
            import_module("convhawkes.commands.launch").launch(verb, rest)
    except InputError as error:
        if os.environ.get("CONVHAWKES_TRACEBACK"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _collect_garbage_rarely() -> None:
    """Python would scan the lasting objects of torch's imports over and over, and again at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
