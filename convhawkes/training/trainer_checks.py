"""Refuse the Trainers that would give wrong numbers, or none."""

from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import NO_FLOAT64
from convhawkes.forecasting.model import OptimizerConfig


def check_hardware(trainer: Trainer) -> None:
    strategy = trainer.strategy
    device = strategy.root_device.type
    if device not in ("cpu", "cuda"):
        reason = NO_FLOAT64 if device == "mps" else "only the CPU and CUDA are supported"
        raise InputError(f"trainer.accelerator={device}: {reason}. Use accelerator=cpu.")
    if not isinstance(strategy, SingleDeviceStrategy | DDPStrategy):
        raise InputError(
            f"trainer.strategy: {type(strategy).__name__} splits the weights between processes, "
            "and the likelihood needs them whole. Use strategy=ddp."
        )
    if getattr(strategy, "_start_method", "popen") != "popen":
        raise InputError(
            "trainer.strategy: spawned or forked processes hand back only the weights, and a fit "
            "holds more than those. Use strategy=ddp, from a script."
        )
    if trainer.precision not in ("32-true", "64-true"):
        raise InputError(
            f"trainer.precision={trainer.precision} keeps about three digits: too few to tell "
            "times apart or to sum a likelihood. Drop it."
        )


def check_optimization(trainer: Trainer, optimizer: OptimizerConfig) -> None:
    if trainer.world_size > 1 and optimizer.name == "em":
        raise InputError("optimizer=em runs in one process. Use optimizer=lbfgs with DDP.")
    if trainer.overfit_batches:  # type: ignore[attr-defined]
        raise InputError(
            "trainer.overfit_batches would report training batches as val/nll. Drop it; for a "
            "small trial, set data.end."
        )
    if optimizer.name == "adam":
        return
    if optimizer.batch_size is not None:
        raise InputError("optimizer.batch_size needs optimizer=adam. Drop one of the two.")
    altering = {
        "gradient_clip_val": trainer.gradient_clip_val,
        "accumulate_grad_batches": trainer.accumulate_grad_batches > 1,
    }
    for name in filter(altering.get, altering):
        raise InputError(
            f"trainer.{name} alters the gradient, and optimizer={optimizer.name} needs the true "
            "one of the whole loss. Drop it, or use optimizer=adam."
        )
