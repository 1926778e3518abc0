"""The LightningDataModule, and the loaders that it shares with the LightningModule."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningDataModule

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import SourceSettings


class Loaders:
    """Data loaders that yield batch numbers; the LightningModule holds the batches themselves."""

    trainer: Any
    horizon = 7.0  # days that `trainer.predict` forecasts

    def train_dataloader(self) -> "_Shuffled":
        return _Shuffled(self.trainer.lightning_module)

    def val_dataloader(self) -> list[int]:
        return self._whole("val")

    def test_dataloader(self) -> list[int]:
        if not (numbers := self._whole("test")):
            raise InputError("The test split is empty. Give later events, or data.test_start.")
        return numbers

    def predict_dataloader(self) -> list[float]:
        return [self.horizon]

    def _whole(self, split: str) -> list[int]:
        """One batch, so that `limit_val_batches` and the like cannot cut a split's score short."""
        return [0] if self.trainer.lightning_module.forecaster.size(split) else []


class EventDataModule(Loaders, LightningDataModule):
    """Events, with their rasters, roads and splits. They are read when a model is made for them.

    Args:
        events: A DataFrame or a file. By default, the model's built-in simulation.
        horizon: The days that `trainer.predict` forecasts.
        **settings: `data`, `raster`, `roads`, `seed`, `limits` and `plugins`, as `fit` takes them.
    """

    def __init__(
        self,
        events: pd.DataFrame | str | Path | list[str | Path] | None = None,
        *,
        horizon: float = Loaders.horizon,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.settings = SourceSettings.from_arguments(events, settings)
        self.table = events if isinstance(events, pd.DataFrame) else None
        self.horizon = horizon

    @property
    def events(self) -> pd.DataFrame | str | None:
        return self.settings.data.path if self.table is None else self.table


class RandomStream:
    """Random numbers for a model's own draws, such as dropout, kept apart from the caller's."""

    def __init__(self, seed: int, device: torch.device) -> None:
        cuda = [torch.cuda.default_generators[device.index]] if device.type == "cuda" else []
        self.generators = [torch.default_generator, *cuda]
        self.states = [
            torch.Generator(g.device).manual_seed(seed).get_state() for g in self.generators
        ]

    def swap(self, *_: object) -> None:
        """Exchange this stream's state with that of torch's global generators."""
        for index, generator in enumerate(self.generators):
            state, self.states[index] = self.states[index], generator.get_state()
            generator.set_state(state)

    __enter__ = __exit__ = swap


class _Shuffled:
    """An epoch's batch numbers. Its randomness depends on the seed and epoch alone, for resume."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def __len__(self) -> int:
        optimizer_config = self.module.optimizer_config
        if optimizer_config.name == "adam" and optimizer_config.batch_size is None:
            return optimizer_config.steps
        return len(self.module.batches("train"))

    def __iter__(self) -> Iterator[int]:
        module = self.module
        rng = np.random.default_rng([module.forecaster.settings.seed, module.current_epoch])
        module.randomness = RandomStream(int(rng.integers(2**63)), module.device)
        order = rng.permutation(len(module.batches("train"))).tolist()
        yield from itertools.islice(itertools.cycle(order), len(self))
