"""Fit a forecaster with Lightning's Trainer, and refit it on all its data."""

import logging
import signal
from collections.abc import Sequence
from pathlib import Path

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch.linalg import LinAlgError

from convhawkes.core.errors import InputError
from convhawkes.forecasting.checkpoints import storage
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.kernels.tensors import seeded
from convhawkes.training.callbacks import EpochBar, Patience, convergence
from convhawkes.training.fine_tuning import start_from_checkpoint
from convhawkes.training.loggers import Prefixed
from convhawkes.training.module import ConvHawkesModule, DivergenceError
from convhawkes.training.outcome import FitResult
from convhawkes.training.signals import DeferredSignals
from convhawkes.training.trainer import build_trainer, chosen_callbacks, contained_lightning
from convhawkes.training.trainer_checks import check_hardware

log = logging.getLogger(__name__)


def train(
    forecaster: Forecaster, folder: Path | None = None, loggers: Sequence[Logger] = ()
) -> FitResult:
    """Fit in place, leaving the best weights in the model.

    With a folder, write best.ckpt and last.ckpt there, and continue from last.ckpt if it exists.
    """
    module = ConvHawkesModule(forecaster)
    callbacks = chosen_callbacks(forecaster, folder)
    last = None if folder is None else folder / "last.ckpt"
    if last is None or not last.exists():
        start_from_checkpoint(forecaster)
    if folder is not None:

        def remove_superseded(trainer: Trainer, _: ConvHawkesModule) -> None:
            """Remove files made from an earlier fit, as soon as training goes past it."""
            for name in ("final.ckpt", "refit.ckpt") if trainer.is_global_zero else ():
                (folder / name).unlink(missing_ok=True)

        module.best.path = folder / "best.ckpt"
        callbacks += [LambdaCallback(on_train_epoch_start=remove_superseded)]
        callbacks += [EpochBar("Fitting")] * forecaster.settings.trainer.progress_bar
    try:
        result = _fit(module, callbacks, loggers, last, module.best.path)
    except DivergenceError as error:
        if folder is None or not module.best.best_weights:
            raise
        raise InputError(f"{error} The best fit so far is kept in {module.best.path}.") from error
    if module.trainer.max_epochs and convergence(module.trainer, module) is None:
        log.warning("Stopped at %s, perhaps before converging.", _limit(module.trainer))
    return result


def refit(
    best: Forecaster, fit: FitResult, folder: Path, loggers: Sequence[Logger] = ()
) -> FitResult:
    """Fit on every event, as a rule from the best weights, and write final.ckpt.

    Nothing is left to validate on. So a model that validation had to stop gets only the epochs
    that were useful then.
    """
    start = "afresh" if best.model.refits_afresh else "from the best weights"
    log.info("Refitting on every event, %s.", start)
    last = folder / "refit.ckpt"
    if last.exists():  # it holds the outcome of raster selection too
        forecaster = storage.resumed(last, best.settings)
    else:
        with seeded(best.settings.seed):
            forecaster = best.with_all_data()
        if not best.model.refits_afresh:
            forecaster.warm_start(best)

    def limit_epochs(trainer: Trainer, module: ConvHawkesModule) -> None:
        if module.optimizer_config.monitor == "val":  # known only after raster selection
            trainer.fit_loop.max_epochs = best.model.refit_epochs(fit.useful_epochs)

    callbacks: list[Callback] = [LambdaCallback(on_fit_start=limit_epochs)]
    callbacks += [EpochBar("Refitting")] * best.settings.trainer.progress_bar
    loggers = [Prefixed(logger, "refit/") for logger in loggers]
    result = _fit(ConvHawkesModule(forecaster), callbacks, loggers, last, folder / "final.ckpt")
    if result.is_main_process:
        last.unlink(missing_ok=True)
    return result


def _fit(
    module: ConvHawkesModule,
    callbacks: list[Callback],
    loggers: Sequence[Logger],
    last: Path | None,
    finished: Path | None,
) -> FitResult:
    """Resume from `last` if it exists. Save to it after each epoch, and to `finished` last."""
    used = [DeferredSignals(saves=last is not None), module.best, Patience(), *callbacks]
    with contained_lightning():
        trainer = build_trainer(module.forecaster.settings.trainer, last, used, loggers)
        check_hardware(trainer)  # before it starts any process
        try:
            resumed = last if last is not None and last.exists() else None
            trainer.fit(module, datamodule=module.data, ckpt_path=resumed)
        except MisconfigurationException as error:
            raise InputError(f"Lightning refuses these settings: {error}") from error
        except LinAlgError as error:
            raise DivergenceError(
                f"The fit broke down in epoch {trainer.current_epoch + 1}, as a covariance matrix "
                "became singular. Lower optimizer.lr; for counts, a longer data.bin helps too."
            ) from error
        except SIGTERMException:  # it came before the first epoch
            raise SystemExit(128 + signal.SIGTERM) from None
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # Lightning made it an exit
                raise KeyboardInterrupt from None
            raise
        if finished is not None:
            trainer.save_checkpoint(finished, weights_only=False)
    return FitResult(
        seconds=module.best.seconds,
        epochs=trainer.current_epoch,
        useful_epochs=trainer.current_epoch - module.best.idle_epochs,
        kept_epoch=module.best.best_epoch or trainer.current_epoch - module.best.idle_epochs,
        stopped=convergence(trainer, module) or f"it reached {_limit(trainer)}",
        iterations=module.iteration,
        is_main_process=trainer.is_global_zero,
    )


def _limit(trainer: Trainer) -> str:
    at_most = trainer.current_epoch >= (trainer.max_epochs or 0)
    return f"trainer.max_epochs={trainer.max_epochs}" if at_most else "a limit of the Trainer"
