"""The LightningModule: one wrapper for every model."""

import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import SourceSettings, TrainSettings
from convhawkes.data.records.catalogue import Split
from convhawkes.forecasting.checkpoints import storage
from convhawkes.forecasting.checkpoints.migrations import migrate
from convhawkes.forecasting.forecaster import Forecaster, untrained
from convhawkes.forecasting.lbfgs import REJECTED_TRIAL, lbfgs
from convhawkes.kernels.tensors import evaluating
from convhawkes.training.callbacks import BestEpoch
from convhawkes.training.data_module import EventDataModule, Loaders, RandomStream
from convhawkes.training.fine_tuning import start_from_checkpoint, take_weights
from convhawkes.training.monitor import Monitor, hyperparameters
from convhawkes.training.trainer_checks import check_hardware, check_optimization

_SOURCE = {"data", "raster", "roads", "seed", "limits"}  # the settings that a data module holds


class DivergenceError(InputError):
    """The loss or the weights are no longer finite."""


class ConvHawkesModule(Loaders, LightningModule):
    """Minimises a forecaster's NLL per observation, under any Trainer.

    Batches are precomputed pieces of the time window. Each process prepares only its own, so
    no observation is counted twice and none is padded in. A fit ends with the weights of its
    best epoch in place, and `forecaster` ready for use.
    """

    _description: dict[str, Any] | None

    def __init__(self, forecaster: Forecaster, data: EventDataModule | None = None) -> None:
        super().__init__()
        self.data = data or EventDataModule(**forecaster.settings.model_dump(include=_SOURCE))
        self.best = BestEpoch()
        self.monitor = Monitor()
        self.step_losses: list[Tensor] = []  # of the iterations in the latest training step
        self.randomness = RandomStream(0, torch.device("cpu"))  # the loader renews it each epoch
        self._history: Any = None  # events that replace the forecaster's own
        self._adopt(forecaster)

    @classmethod
    def from_data(
        cls, data: EventDataModule, model: str | dict[str, Any] = "convhawkes", **settings: Any
    ) -> Self:
        """Read the data, and start a model for them.

        Args:
            data: The events.
            model: A name, or a dict with `name` and that model's settings.
            **settings: `optimizer`, `seed`, and `init_from` for a checkpoint to start from.

        Returns:
            An untrained module.
        """
        for name in sorted(settings.keys() - {"optimizer", "seed", "init_from"}):
            raise InputError(
                f"from_data takes optimizer, seed and init_from. Give {name} to the "
                "EventDataModule or the Trainer."
            )
        values = data.settings.model_dump(mode="json") | settings | {"model": model}
        parsed = TrainSettings.from_arguments(None, values)
        forecaster = untrained(parsed, data.table)
        start_from_checkpoint(forecaster)
        return cls(forecaster, data)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: Any = None,
        optimizer: dict[str, Any] | None = None,
        **_: Any,
    ) -> Self:
        """Load safely: Lightning's own method would import any function that the file names.

        Args:
            checkpoint_path: A file, or a run's folder.
            map_location: As `torch.load` takes it: a device, a dict or a function. By default,
                the CPU.
            optimizer: Settings that replace the saved ones, for further training.

        Returns:
            A module that holds its own events, so a Trainer needs no data module for it.
        """
        path = storage.find_checkpoint(checkpoint_path)
        device = "cpu" if map_location is None else map_location
        if isinstance(device, dict) or callable(device):
            storage.read_checkpoint(path)  # refuses a bad file in plain words
            weights = torch.load(path, map_location, weights_only=True)["state_dict"]
            device = next(iter(weights.values())).device
        forecaster = storage.load(path, device=device)
        if optimizer is not None:
            chosen = type(forecaster.settings.optimizer).parse(optimizer, "optimizer")
            forecaster.settings = forecaster.settings.model_copy(update={"optimizer": chosen})
        return cls(forecaster).to(device)

    def setup(self, stage: str) -> None:
        data = self.trainer.datamodule or self.data
        if not isinstance(data, EventDataModule):
            raise InputError("Give the Trainer a convhawkes.EventDataModule, or no data module.")
        if stage == "fit" and (data is not self.data or self._history is not None):
            self._start_on(data)
        elif data is not self.data:
            self._take_history(data)
        self.data = data
        self._forget()
        check_hardware(self.trainer)
        if stage == "fit":
            check_optimization(self.trainer, self.optimizer_config)
            self.forecaster.warm_up()
            self._run_stages()
            self.train()

    def configure_callbacks(self) -> list[Callback]:
        present = self.trainer.callbacks
        return [callback for callback in (self.best, self.monitor) if callback not in present]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters = [weight for weight in self.parameters() if weight.requires_grad]
        if self.optimizer_config.name == "adam":
            return torch.optim.Adam(parameters, lr=self.optimizer_config.lr)
        if self.optimizer_config.name == "em":
            return torch.optim.SGD(parameters, lr=0)  # Lightning counts its steps; EM does the work
        steps = self.optimizer_config.steps
        return lbfgs(parameters, steps, max_eval=3 * steps + 10)

    def training_step(self, index: int) -> Tensor | None:
        self._require_finite_weights()
        self._nll.clear()
        batch = self.batches("train")[index]
        steps = {"adam": self._adam_loss, "lbfgs": self._lbfgs_loss, "em": self._em_steps}
        with self.randomness:
            return steps[self.optimizer_config.name](batch)

    def _adam_loss(self, batch: Any) -> Tensor:
        """An unbiased estimate of the NLL plus the prior, per training observation."""
        # DDP averages gradients, and each step sees one batch of each process.
        shards = len(self.batches("train")) * self.trainer.world_size
        loss = self.model(batch) * shards + self.model.neg_log_prior()
        loss = loss / self.forecaster.size("train")
        self.step_losses = [loss.detach()]
        return loss

    def _lbfgs_loss(self, batch: Any) -> Tensor:
        """The line search branches on the loss, so all processes must see the same value."""
        loss = self._adam_loss(batch)
        agreed = self.trainer.strategy.reduce(loss.detach().clone(), reduce_op="mean")
        self.step_losses = [agreed]
        if not agreed.isfinite():  # a large loss with no slope makes it step back
            return REJECTED_TRIAL + torch.stack([w.sum() for w in self.parameters()]).sum() * 0
        return loss + (agreed - loss.detach())

    @torch.no_grad()
    def _em_steps(self, batch: Any) -> None:
        """EM updates the weights itself; the optimiser's step only keeps Lightning's count."""
        size, steps = self.forecaster.size("train"), self.optimizer_config.steps
        self.step_losses = [self.model.em_step(batch) / size for _ in range(steps)]
        self.optimizers().step()  # type: ignore[union-attr]

    def validation_step(self, _: int) -> None:
        self._log({"val/nll": self.nll("val")})

    def test_step(self, _: int) -> None:
        with evaluating(self.model):
            scores = self.forecaster.metrics()["test"]
        if scores["nll"] is None:  # it compares with other runs of the same model only
            scores["nll"] = self.nll("test")
        self._log({f"test/{name}": s for name, s in scores.items() if isinstance(s, float)})

    def predict_step(self, horizon: float) -> dict[str, Any]:
        """The public attributes of the `Forecast` for `horizon` days."""
        with evaluating(self.model):
            forecast = self.forecaster.forecast(horizon)
        public = [field.name for field in fields(forecast) if field.repr]
        return {name: getattr(forecast, name) for name in public}

    def on_train_epoch_end(self) -> None:
        self._log({name: loss for name, loss in self.losses().items() if name != "val/nll"})

    def on_fit_end(self) -> None:
        self.to(self.trainer.strategy.root_device)  # Lightning has just moved it to the CPU
        if self.best.best_weights:
            self.model.load_state_dict(self.best.best_weights)
        self.model.eval()
        self.forecaster.post_fit()
        self.best.seconds += self.forecaster.closing_seconds
        self._forget()

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        self._description = self._description or storage.describe(self.forecaster)
        content[storage.KEY] = self._description

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        migrate(content)
        path = str(self.trainer.ckpt_path)
        if self.trainer.state.fn != "fit":  # the weights belong with what was saved beside them
            self._adopt(storage.restore(content, path))
            if self._history is not None:
                self.forecaster.use_events(self._history)
            return
        same_run = content[storage.KEY]["settings"] == storage.saved_settings(self.forecaster)
        if Path(path).name.startswith("hpc_ckpt_") and not same_run:
            raise InputError(
                f"Under Slurm, Lightning resumes from {path}, which is another run's. Give "
                "each run's Trainer a default_root_dir of its own."
            )

    @property
    def iteration(self) -> int:
        """The optimiser's iterations so far. One of Lightning's steps can be many."""
        optimizer = self.trainer.optimizers[0]
        if isinstance(optimizer, torch.optim.LBFGS):
            return sum(state.get("n_iter", 0) for state in optimizer.state.values())
        em = self.optimizer_config.name == "em"
        return self.global_step * (self.optimizer_config.steps if em else 1)

    def batches(self, split: Split) -> list[Any]:
        """This process's share of a split."""
        if split not in self._batches:
            world = self.trainer.world_size
            size = self.optimizer_config.batch_size if split == "train" else None
            each = 1 if size is None else math.ceil(self.forecaster.size(split) / size / world)
            shards = range(self.global_rank, each * world, world)
            self._batches[split] = [self.forecaster.batch(split, s, each * world) for s in shards]
        return self._batches[split]

    def nll(self, split: Split) -> float:
        """Nats per observation at the present weights, not at the optimiser's trials."""
        if split not in self._nll:
            self._require_finite_weights()
            with evaluating(self.model):
                local = torch.stack([self.model(batch) for batch in self.batches(split)]).sum()
            total = float(self.trainer.strategy.reduce(local, reduce_op="sum"))
            if not math.isfinite(total):
                raise self._divergence()
            self._nll[split] = total / self.forecaster.size(split)
        return self._nll[split]

    def losses(self) -> dict[str, float]:
        """`train/nll`, `val/nll` if there is one, and `train/loss`, which adds the prior."""
        splits: tuple[Split, ...] = ("train", "val") if self.forecaster.size("val") else ("train",)
        losses = {f"{split}/nll": self.nll(split) for split in splits}
        with evaluating(self.model):
            prior = float(self.model.neg_log_prior()) / self.forecaster.size("train")
        if not math.isfinite(prior):
            raise self._divergence()
        return losses | {"train/loss": losses["train/nll"] + prior}

    def _run_stages(self) -> None:
        """Run what precedes the first epoch, in process 0, which broadcasts each result."""
        trainer, forecaster = self.trainer, self.forecaster
        self.to(trainer.strategy.root_device)  # which Lightning would do only after them

        def once(work: Callable[[], Any]) -> Any:
            return trainer.strategy.broadcast(work() if trainer.is_global_zero else None)

        stages = {"raster_selection": forecaster.select_rasters, "frozen_base": forecaster.fit_base}
        for name, stage in stages.items():
            if figures := stage(once):
                self._adopt(forecaster)  # without an encoder, the optimiser's defaults differ
                self.best.seconds += figures["seconds"]
                for logger in trainer.loggers:
                    logger.log_metrics({f"{name}/{k}": v for k, v in figures.items()}, 0)

    def _log(self, scores: dict[str, float]) -> None:
        self.log_dict(scores, prog_bar=True, batch_size=1, sync_dist=True)
        if self.trainer.state.fn == "fit":  # Lightning takes "step" as the loggers' axis
            axes = {"step": float(self.iteration), "epoch": float(self.current_epoch)}
            self.log_dict(axes, batch_size=1, sync_dist=True)

    def _adopt(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self.model = forecaster.model
        self.optimizer_config = forecaster.optimizer_config()
        self.automatic_optimization = self.optimizer_config.name != "em"
        self.hparams.clear()
        self.save_hyperparameters(hyperparameters(forecaster))
        self._forget()

    def _forget(self) -> None:
        self._batches: dict[Split, list[Any]] = {}
        self._nll: dict[Split, float] = {}
        self._description = None

    def _start_on(self, data: EventDataModule) -> None:
        """Fine-tune: a model for these data, from the present weights."""
        source = {name: getattr(data.settings, name) for name in _SOURCE}
        forecaster = untrained(self.forecaster.settings.model_copy(update=source), data.table)
        take_weights(forecaster, self.forecaster)
        self._adopt(forecaster)
        self._history = None

    def _take_history(self, data: EventDataModule) -> None:
        """Score other events with the model as it is: its region, rasters and splits stay."""
        fitted, given = (_without_events(s) for s in (self.forecaster.settings, data.settings))
        if fitted != given or (data.events is None and self.data.events is not None):
            raise InputError(
                "To score a fitted model, a data module may differ from the one that it was "
                "fitted on in its events only. Give the same settings, or fit on this one first."
            )
        if data.events is not None:
            self.forecaster.use_events(data.events)
            self._history = data.events

    @torch.no_grad()
    def _require_finite_weights(self) -> None:
        """Refuse NaN weights, from which the compiled kernels would compute array indices."""
        if any(weight.isnan().any() for weight in self.parameters()):
            raise self._divergence()

    def _divergence(self) -> DivergenceError:
        return DivergenceError(
            f"The loss is not finite in epoch {self.current_epoch + 1}. Likely causes: "
            "optimizer.lr is too high, or many events share a place or time and "
            "data.resolution is 0."
        )


def _without_events(settings: SourceSettings) -> dict[str, Any]:
    return settings.model_dump(include={"data", "raster", "roads"}, exclude={"data": {"path"}})
