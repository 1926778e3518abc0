"""Simulate catalogues, train each of the horizon's networks on them, and write the weights."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hydra
import torch
from lightning.pytorch import LightningModule, Trainer, seed_everything
from lightning.pytorch.loggers import TensorBoardLogger
from omegaconf import DictConfig
from safetensors.torch import save_file
from torch import Tensor
from torch.utils.data import DataLoader

from convhawkes.families.point.horizon.network import WEIGHTS, HorizonNetwork
from scripts.pretraining.examples import gather, places_examples, totals_examples

_VALIDATIONS = 20
_VALIDATION_STRIDE = 10**6  # between seeds of training and of validation


class Pretraining(LightningModule):
    """One network on its examples. A batch is their indices."""

    def __init__(self, network: Any, training: Any, validation: Any, settings: DictConfig) -> None:
        super().__init__()
        self.network, self.settings = network, settings
        self.examples = {"train": training, "val": validation}

    def training_step(self, rows: Tensor) -> Tensor:
        return self._loss("train", rows)

    def validation_step(self, rows: Tensor) -> Tensor:
        return self._loss("val", rows)

    def train_dataloader(self) -> DataLoader[Any]:
        shape = self.settings.steps, self.settings.batch_size
        return DataLoader(torch.randint(len(self.examples["train"][0]), shape), None)  # type: ignore[arg-type]

    def val_dataloader(self) -> DataLoader[Any]:
        rows = torch.arange(len(self.examples["val"][0]))
        return DataLoader(rows.split(self.settings.batch_size), None)  # type: ignore[arg-type]

    def configure_optimizers(self) -> Any:
        lr, decay, steps = (self.settings[name] for name in ("lr", "weight_decay", "steps"))
        optimizer = torch.optim.AdamW(self.parameters(), lr, weight_decay=decay)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, lr, steps, pct_start=0.1)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _loss(self, split: str, rows: Tensor) -> Tensor:
        examples = self.examples[split]
        loss = self.network.loss(type(examples)(*(field[rows].float() for field in examples)))
        self.log(f"{split}/loss", loss, prog_bar=True, batch_size=len(rows))
        return loss


def kept_examples(make: Callable[[int], list[Any]], seeds: range, config: DictConfig) -> Any:
    """Simulating takes most of the time, so a later run in the same folder reuses its results."""
    path = Path(config.out) / f"{make.__name__}_{seeds.start}_{seeds.stop}.pt"
    if not path.exists():
        torch.save(gather(make, seeds, config.workers), path)
    return torch.load(path, weights_only=False)


@hydra.main(".", "pretrain", version_base="1.3")
def main(config: DictConfig) -> None:
    logging.getLogger("convhawkes").setLevel(logging.ERROR)
    seed_everything(config.seed)
    network = HorizonNetwork()
    for name, make in {"places": places_examples, "totals": totals_examples}.items():
        settings, first = config[name], 2 * _VALIDATION_STRIDE * config.seed
        counts = settings.catalogues, max(round(config.held_out * settings.catalogues), 2)
        starts = first, first + _VALIDATION_STRIDE
        seeds = (range(start, start + count) for start, count in zip(starts, counts, strict=True))
        examples = [kept_examples(make, some, config) for some in seeds]
        trainer = Trainer(
            accelerator="cpu",
            max_epochs=1,
            gradient_clip_val=1.0,
            val_check_interval=max(settings.steps // _VALIDATIONS, 1),
            logger=TensorBoardLogger(config.out, name, default_hp_metric=False),
            enable_checkpointing=False,
        )
        trainer.fit(Pretraining(getattr(network, name), *examples, settings))
    save_file(network.state_dict(), Path(config.out) / WEIGHTS.name)


if __name__ == "__main__":
    main()
