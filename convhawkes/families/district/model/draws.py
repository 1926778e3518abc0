"""Posterior draws, from the variational fit or from MCMC, and their values in natural units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.families.district.model.design_matrices import DesignMatrices
from convhawkes.families.district.model.field import Sites
from convhawkes.families.district.model.filter import Filter
from convhawkes.families.district.model.groups import field_of
from convhawkes.families.district.model.model import DistrictModel
from convhawkes.families.district.model.prior import Normals

_FIELDS = 40  # variational draws of the parameters that get a Gaussian field of their own
_EACH = 25  # draws that share a field
_CHUNK = 4  # fields in memory at once
FILTERS = 64  # posterior draws that a prediction averages over


@dataclass(frozen=True)
class Draws:
    """Posterior draws of `Normals` and of the effects, with chains joined along the first axis."""

    core: Floats
    walks: Floats  # single precision, as there is one for every pair and block
    effects: Floats

    @classmethod
    def joined(cls, pieces: list[tuple[Tensor, Tensor, Tensor]]) -> Self:
        return cls(*(torch.cat(column).cpu().numpy() for column in zip(*pieces, strict=True)))

    def normals(self, index: slice | list[int], device: torch.device) -> Normals:
        arrays = (self.core[index], self.walks[index])
        return Normals(*(torch.tensor(a, dtype=torch.float64, device=device) for a in arrays))


@torch.no_grad()
def variational_draws(model: DistrictModel, seed: int) -> Draws:
    """Draw from the fit. Effects depend little on parameters, so several draws share a field."""
    generator = torch.Generator().manual_seed(seed)
    design = model.layout.training_design(model.device)
    pieces = []
    for _ in range(_FIELDS // _CHUNK):
        normals = model.posterior(model.noise(_CHUNK * _EACH, generator))
        first = model.first_stage(Normals(*(values[:_CHUNK] for values in normals)))
        field = field_of(design, first, Sites(*model.sites))
        noise = torch.randn(_EACH, *first.effect_sd.shape, generator=generator).to(first.effect_sd)
        effects = torch.cat([field.effects(row) for row in noise])
        pieces.append((normals.core, normals.walks.float(), effects))
    return Draws.joined(pieces)


@torch.no_grad()
def predictor(
    model: DistrictModel, draws: Draws, design: DesignMatrices, generator: torch.Generator
) -> Filter:
    """A filter over evenly spaced draws, whose correlations walk on past the training blocks."""
    index = np.linspace(0, len(draws.core) - 1, FILTERS).astype(int).tolist()
    core, walks = draws.normals(index, model.device)
    if model.settings.correlation == "changing":
        shape = (*walks.shape[:2], max(design.blocks - model.layout.blocks, 0))
        walks = torch.cat([walks, torch.randn(shape, generator=generator).to(walks)], -1)
    parameters = model.parameters_of(Normals(core, walks), design.blocks)
    if not model.settings.two_stage:
        parameters = parameters.with_effects(core.new_tensor(draws.effects[index]))
    return Filter(design, parameters, model.overdispersed)


@torch.no_grad()
def natural_draws(model: DistrictModel, draws: Draws) -> dict[str, Floats]:
    """Draws by name. Correlations are (draws, blocks, pairs), in np.triu_indices' order.

    Under a common factor, one pair stands for all.
    """
    settings = model.settings
    layout = model.layout
    first, second = np.triu_indices(layout.districts if layout.pairwise else 2, 1)
    blocks = layout.blocks if settings.correlation == "changing" else 1
    shown = {
        "volatility": True,
        "shock": settings.shocks,
        "dispersion": model.overdispersed,
        "correlation": settings.correlation != "none" and layout.districts > 1,
    }
    collected: dict[str, list[Floats]] = {name: [] for name, used in shown.items() if used}
    for start in range(0, len(draws.core), _EACH):
        normals = draws.normals(slice(start, start + _EACH), model.device)
        parameters = model.prior.parameters(normals, blocks)
        if settings.two_stage:
            second_stage = model.parameters_of(normals, blocks)
            parameters = replace(parameters, correlation=second_stage.correlation)
        for name, pieces in collected.items():
            values = getattr(parameters, name).cpu()
            values = values[..., first, second].float() if name == "correlation" else values
            pieces.append(values.numpy())
    named = {"drift": layout.drifts(draws.effects)}
    if layout.covariates.size:
        named["coefficient"] = layout.coefficients(draws.effects)
    return named | {name: np.concatenate(pieces) for name, pieces in collected.items()}
