"""Run a verb under Hydra, and turn Hydra's errors into messages for the user."""

import argparse
import logging
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, cast
from unittest.mock import patch

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from convhawkes.commands.overrides import protect, quote, separate, with_subject
from convhawkes.commands.verbs import CONF, VERBS, settings_class
from convhawkes.core import registry
from convhawkes.core.errors import InputError
from convhawkes.core.memory import plain_memory_errors
from convhawkes.core.settings.base import ModelSettings, RunSettings, suggestion
from convhawkes.families import MODEL_NAMES
from convhawkes.training.jobs import default_folder, is_main_process
from convhawkes.training.run_folder import read_run_config


def launch(verb: str, words: Sequence[str]) -> None:
    flags, overrides = separate(words)
    overrides = with_subject(overrides, VERBS[verb].subject)
    sweeping = bool({"-m", "--multirun"} & set(flags))
    _refuse_shadowed_configs(flags)
    overrides = [protect(override, sweeping) for override in overrides]
    if sweeping:
        given = [word.removeprefix("out=") for word in overrides if word.startswith("out=")]
        sweep_folder = quote(given[-1] if given else default_folder(verb, words))
        overrides.append(f"hydra.sweep.dir={sweep_folder}")
    mistakes: list[InputError] = []

    def task(config: DictConfig) -> float | None:
        try:
            with plain_config_errors(verb), plain_memory_errors():
                return _run(verb, flags, config)
        except InputError as mistake:
            if sweeping:  # Hydra then says which job failed
                raise
            mistakes.append(mistake)
            return None

    arguments = sys.argv
    sys.argv = [sys.argv[0], *flags, *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, where it would print and exit
    # From Python 3.14, argparse refuses the object that Hydra gives as one option's help.
    any_help = patch.object(argparse.ArgumentParser, "_check_help", lambda *_: None, create=True)
    try:
        with plain_config_errors(verb), any_help:
            _offer_plugin_models(overrides)
            hydra.main(str(CONF), verb, version_base="1.3")(task)()
    finally:
        sys.argv = arguments
        if kernels := sys.modules.get("convhawkes.kernels.backends.compiled"):  # it imports torch
            kernels.stop_threads()
    if mistakes:
        raise mistakes[0]
    if sweeping:
        folder = OverridesParser.create().parse_override(overrides[-1]).value()
        if (path := Path(str(folder), "optimization_results.yaml")).is_file():
            print(f"The search's result, as in {path}:\n{path.read_text(encoding='utf-8')}")


def _offer_plugin_models(overrides: Sequence[str]) -> None:
    """Give Hydra a config for each model of a plug-in, made from its settings' defaults."""
    for word in filter(lambda word: word.startswith("plugins="), overrides):
        if (plugins := OverridesParser.create().parse_override(word)).is_sweep_override():
            continue
        RunSettings.with_plugins({"plugins": plugins.value()})
        for name in set(registry.names("model")) - set(MODEL_NAMES):
            kind = getattr(registry.lookup("model", name), "Settings", ModelSettings)
            defaults = kind.model_construct(name=name).model_dump(mode="json")
            node = dict.fromkeys(kind.model_fields, "???") | defaults
            ConfigStore.instance().store(name, node, group="model")


def _run(verb: str, flags: list[str], config: DictConfig) -> float | None:
    """Run one job, perhaps in a launcher's worker process. Return its score, if it has one."""
    _log_to_screen()
    job = HydraConfig.get()
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if job.mode == RunMode.MULTIRUN:
        values["out"] = str(Path(job.sweep.dir) / str(job.job.num))
    elif "optuna" in job.sweeper._target_ and is_main_process():
        raise InputError("A search runs many jobs. Add --multirun.")
    if verb == "train" and values["resume"]:
        values = _resumed(values, job.overrides.task)
    values["out"] = (
        values["out"] or values.get("resume") or default_folder(verb, job.overrides.task)
    )
    settings = settings_class(verb).with_plugins(values)
    # Lightning starts the other processes of DDP from sys.argv: give them this one job.
    job_flags = [flag for flag in flags if flag not in ("-m", "--multirun")]
    sys.argv[1:] = [verb, *job_flags, *job.overrides.task, f"out={quote(values['out'])}"]
    score = import_module(f"convhawkes.commands.{verb}").run(settings)
    if score is None and "optuna" in job.sweeper._target_ and is_main_process():
        raise InputError("A search needs a validation score: use `train`, with a validation split.")
    return score


def _resumed(values: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A run's saved settings, overridden only by what this command line sets."""
    saved = OmegaConf.create({"out": values["out"], **read_run_config(values["resume"])})
    given = OmegaConf.create(values)
    for key in (word.partition("=")[0].lstrip("+~").replace("/", ".") for word in overrides):
        for name in values if key == "experiment" else [key]:
            OmegaConf.update(saved, name, OmegaConf.select(given, name), merge=False)
    return cast(dict[str, Any], OmegaConf.to_container(saved))


def _log_to_screen() -> None:
    logger = logging.getLogger("convhawkes")
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Formatter())
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO if is_main_process() else logging.ERROR)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def plain_config_errors(verb: str) -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        choices = f" Choose from: {', '.join(error.options)}." if error.options else ""
        name = str(error.missing_cfg_file).replace("/", "=", 1)
        if re.match("hydra=(sweeper|launcher)/(optuna|joblib|submitit)", name):
            choices = " It comes with the 'sweeps' extra: pip install '.[sweeps]'"
        raise InputError(f"There is no config {name}.{choices}") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(verb, error)) from error


def _explain(verb: str, error: Exception) -> str:
    text = str(error)
    if unknown := re.search(r"Could not override '([^']+)'", text):
        known = [key for file in CONF.rglob("*.yaml") for key in _keys_in(file)]
        hint = suggestion(unknown[1], [key for key in known if key != unknown[1]])
        if unknown[1] in known:
            hint = " It belongs to another model or verb."
        elif unknown[1].startswith(("trainer.", "logger.", "callbacks.")):
            hint += f" To pass it on to Lightning, write +{unknown[1]}=VALUE."
        return f"There is no setting {unknown[1]} here.{hint} See `convhawkes {verb} --help`."
    if missing := re.search(r"Missing mandatory value: (\S+)", text):
        return f"{missing[1]} is required. Add {missing[1]}=VALUE."
    detail = " ".join(line for line in text.splitlines() if not line.startswith("See http"))
    return f"Cannot read the settings: {detail}. Write each as key=value."


def _keys_in(file: Path) -> Iterator[str]:
    def walk(values: Any, prefix: str) -> Iterator[str]:
        for key, value in values.items() if isinstance(values, dict) else ():
            yield prefix + key
            yield from walk(value, f"{prefix}{key}.")

    text = file.read_text(encoding="utf-8")
    at_root = file.parent == CONF or "@package _global_" in text
    yield from walk(yaml.safe_load(text), "" if at_root else f"{file.parent.name}.")


def _refuse_shadowed_configs(flags: list[str]) -> None:
    """Refuse a user's config with a packaged one's name: Hydra would silently ignore it."""
    words = [word for flag in flags for word in flag.split("=", 1)]
    for flag, folder in pairwise(words):
        if flag not in ("--config-dir", "-cd"):
            continue
        if not Path(folder).is_dir():
            raise InputError(f"--config-dir {folder} is not a folder. Check the path.")
        for file in Path(folder).glob("*/*.yaml"):
            if (CONF / file.relative_to(folder)).exists() and Path(folder).resolve() != CONF:
                raise InputError(f"{file} has the name of a packaged config. Rename it.")
