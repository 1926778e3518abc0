"""The composite likelihood, by which a fit takes time linear in the districts.

When only a common factor joins them, any few districts follow a small model of the same form. So
they are dealt into groups, each group's `Field` is exact, and the groups' log evidences are added.
Groups share the parameters. Each estimates the shared effects itself, and these are averaged.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from convhawkes.families.district.model.design_matrices import GROUP, DesignMatrices
from convhawkes.families.district.model.field import Field, Sites
from convhawkes.families.district.model.prior import Parameters


class GroupedField:
    """Like a `Field`, whose first axis runs over the groups within each draw."""

    def __init__(self, design: DesignMatrices, parameters: Parameters, sites: Sites) -> None:
        self.design = design
        self.draws, districts = parameters.volatility.shape
        self.groups = -(-districts // GROUP)
        shared = self._deal(design.shared.mT.expand(self.draws, -1, -1, -1)).mT
        offset, *dealt = (self._deal(x.expand(self.draws, -1, -1)) for x in (design.offset, *sites))
        copies = {k: v.repeat_interleave(self.groups, 0) for k, v in vars(parameters).items()}
        own = {
            "volatility": self._deal(parameters.volatility, 1.0),
            "effect_mean": self._deal_effects(parameters.effect_mean),
            "effect_sd": self._deal_effects(parameters.effect_sd),
        }
        grouped = replace(design, shared=shared, offset=offset)
        self.field = Field(grouped, Parameters(**copies | own), Sites(*dealt))
        self.log_evidence = self.field.log_evidence.view(self.draws, -1).sum(1)

    def effects(self, noise: Tensor) -> Tensor:
        """As a `Field`'s. Groups share the noise of the shared effects, as they do their errors."""
        drawn = self.field.effects(self._deal_effects(noise))
        drifts, shared, waves = self.field.design.by_kind(drawn)
        by_group = shared.view(self.draws, self.groups, -1)
        common = by_group.mean(1)
        # The first shared effect is a drift. A district keeps the sum of that and its own.
        drifts = self._gather(drifts + shared[:, :1]) - common[:, :1]
        return torch.cat([drifts, common, self._gather(waves).flatten(1)], 1)

    def _deal(self, values: Tensor, filler: float = 0.0) -> Tensor:
        """(draws, ..., districts) to (draws x groups, ..., GROUP). Fillers are never observed.

        Dealing in turn parts districts with consecutive codes, which tend to be neighbours.
        """
        padded = pad(values, (0, self.groups * GROUP - values.shape[-1]), value=filler)
        return padded.unflatten(-1, (GROUP, self.groups)).movedim(-1, 1).flatten(0, 1)

    def _gather(self, dealt: Tensor) -> Tensor:
        """The reverse of `_deal`."""
        padded = dealt.unflatten(0, (self.draws, self.groups)).movedim(1, -1).flatten(-2)
        return padded[..., : self.design.offset.shape[1]]

    def _deal_effects(self, effects: Tensor) -> Tensor:
        drifts, shared, waves = self.design.by_kind(effects)
        copies = shared.repeat_interleave(self.groups, 0)
        return torch.cat([self._deal(drifts), copies, self._deal(waves).flatten(1)], 1)


def field_of(design: DesignMatrices, parameters: Parameters, sites: Sites) -> Field | GroupedField:
    return (Field if parameters.pairwise else GroupedField)(design, parameters, sites)
