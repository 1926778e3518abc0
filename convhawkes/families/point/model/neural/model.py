"""The neural model: a fitted and frozen multiscale model, and the network that shifts it."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import Domain, EventBatch, TrainingData
from convhawkes.families.point.model.multiscale.design import MultiscaleDesign
from convhawkes.families.point.model.multiscale.model import Multiscale
from convhawkes.families.point.model.neural.inputs import Inputs
from convhawkes.families.point.model.neural.likelihood import ShiftLikelihood
from convhawkes.families.point.model.neural.mixture import ShiftedMixture
from convhawkes.families.point.model.neural.reader import Reader
from convhawkes.families.point.model.neural.simulation import NeuralProcess
from convhawkes.families.point.process.history import History
from convhawkes.families.point.settings import NeuralSettings
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.kernels.tensors import evaluating, on_host, to_device


@dataclass(frozen=True)
class NeuralDesign(MultiscaleDesign):
    inputs: Inputs


@register("model", "neural")
class Neural(Multiscale):
    Settings = NeuralSettings
    optimizer_defaults = {"name": "adam", "lr": 0.01, "steps": 10, "patience": 3, "tolerance": 1e-3}
    design_class = NeuralDesign
    design: NeuralDesign
    mixture_class = ShiftedMixture
    simulated_in_turn = True
    refits_afresh = True  # going on from the best weights would train it twice as long

    def __init__(self, settings: NeuralSettings, domain: Domain, design: NeuralDesign) -> None:
        super().__init__(settings, domain, design)
        self.requires_grad_(False)
        self.reader = Reader(settings, design.inputs.bounds)

    @classmethod
    def initialise(cls, settings: NeuralSettings, data: TrainingData) -> NeuralDesign:  # type: ignore[override]
        design = super().initialise(settings, data)
        history = design.featurised(data.history, torch.device("cpu"), settings.compiled)
        inputs = Inputs.of(design, design.seasonality.time_changed(history), settings.compiled)
        return NeuralDesign(**vars(design), inputs=inputs)

    def base(self) -> Multiscale:
        return self.copy_as(Multiscale, self.domain)

    def refit_epochs(self, useful_epochs: int) -> int:
        """A network that was left out stays out, as no event remains to validate it on."""
        return useful_epochs if self.reader.acts else 0

    def coarsened_design(self, coarse: Coarsening) -> MultiscaleDesign:
        design: Any = super().coarsened_design(coarse)
        return replace(design, inputs=design.inputs.coarsened(coarse))

    def featurise(self, events: Events) -> History:
        history, inputs = super().featurise(events), self.design.inputs
        changed = self.design.seasonality.time_changed(history)
        counts = inputs.soft_counts(changed, changed, self.device, self.settings.compiled)
        return replace(history, inputs=inputs.standardised(changed, counts))

    def read(self, history: History) -> History:
        with evaluating(self.reader):
            shifts = self.reader(to_device(history.inputs, self.kernel.raw))
        return replace(history, shifts=on_host(shifts))

    def _process(self, start: float, end: float) -> NeuralProcess:
        process = super()._process(start, end)
        return NeuralProcess(**vars(process), inputs=self.design.inputs, reader=self.reader)

    @torch.no_grad()
    def prepare(self, batch: EventBatch, share: float = 1.0) -> ShiftLikelihood:  # type: ignore[override]
        return ShiftLikelihood(self._process(batch.start, batch.end), batch)

    def log_likelihood(self, batch: ShiftLikelihood) -> Tensor:  # type: ignore[override]
        """In training, plus the log prior: -shrinkage x the training events' mean squared shift.

        It is a prior on the network's outputs and not its weights, so each batch brings its share.
        """
        shifts = self.reader(batch.inputs)
        own = shifts[len(shifts) - len(batch.targets) :]
        penalty = self.settings.shrinkage * own.square().mean(1).sum() / self.design.events
        return batch(shifts) - self.training * penalty

    def neg_log_prior(self) -> Tensor:
        """0: the base model's is constant, and the network's is in `log_likelihood`."""
        return self.kernel.raw.new_zeros(())
