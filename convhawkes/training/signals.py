"""Put off Ctrl-C and SIGTERM until the epoch is saved, or for a few seconds if that is sooner.

A line search cannot be resumed, so an epoch that is cut short is repeated on resuming.
"""

import signal
import sys
import threading
import time
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

_GRACE_SECONDS = 3.0
_DEFERRED = (signal.SIGINT, signal.SIGTERM)
_TAKEN_BY_LIGHTNING = [getattr(signal, n) for n in ("SIGTERM", "SIGUSR1") if hasattr(signal, n)]


class DeferredSignals(Callback):
    """Hands each signal, in the end, to whichever handler the caller had set.

    Lightning's own handlers are put aside: they exit with status 0 on SIGTERM, and under Slurm
    save in the middle of a line search.
    """

    def __init__(self, saves: bool) -> None:
        numbers = {*_DEFERRED, *_TAKEN_BY_LIGHTNING}
        in_main_thread = threading.current_thread() is threading.main_thread()
        handlers = {number: signal.getsignal(number) for number in numbers if in_main_thread}
        self.handlers = {number: found for number, found in handlers.items() if found is not None}
        self.deferred = [number for number in _DEFERRED if saves and number in self.handlers]
        self.received = 0
        self.deadline = 0.0

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._listen()

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._deliver(trainer, self.received)

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._deliver(trainer, self.received * (time.monotonic() > self.deadline))

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_start(trainer, module)
        self._restore()

    def _deliver(self, trainer: Trainer, number: int) -> None:
        if trainer.world_size > 1:  # so that all stop together
            local = torch.tensor(number, device=trainer.strategy.root_device)
            number = int(trainer.strategy.reduce(local, reduce_op="max"))
        if number:
            self.received = 0
            self._restore()
            signal.raise_signal(number)
            self._listen()  # its handler chose to go on

    def _listen(self) -> None:
        self._restore()
        for number in self.deferred:
            signal.signal(number, self._defer)

    def _restore(self) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)

    def _defer(self, number: int, _: Any) -> None:
        self.received, self.deadline = number, time.monotonic() + _GRACE_SECONDS
        again = ""
        if number == signal.SIGINT:
            signal.signal(number, self.handlers[signal.SIGINT])
            again = " Press Ctrl-C again to stop at once."
        print(f"\nStopping. Every finished epoch is saved.{again}", file=sys.stderr)
