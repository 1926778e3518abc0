"""From images to the factors on the background and on short- and long-range triggering."""

import torch
from torch import Tensor, nn
from torch.func import functional_call

from convhawkes.families.point.model.multiscale.design import MultiscaleDesign
from convhawkes.families.point.settings import MultiscaleSettings
from convhawkes.kernels.encoders import (
    bounded_exp,
    build_encoder,
    encode_in_tiles,
    squared_weights,
    zeroed,
)

_UNITS = (0.3, 0.1, 0.1)  # of the three outputs, in log factor
_CURVATURE = 4.0  # of the loss in the kernel's coordinates, roughly


class RasterEncoder(nn.Module):
    """log factor = a pixelwise linear term + an encoder.

    The linear term finds simple effects even under a prior that holds the encoder at 0.
    The encoder's weights are start + scale * step, and only the steps are trained. The scale makes
    the loss curve about as much in them as in the kernel, or L-BFGS would move the encoder alone.
    """

    def __init__(self, settings: MultiscaleSettings, design: MultiscaleDesign) -> None:
        super().__init__()
        self.centres = design.channel_means
        channels = len(design.channel_means)
        outputs = len(_UNITS)
        self.linear = zeroed(nn.Conv2d(channels, outputs, 1, bias=False))
        self.encoder = build_encoder(settings.encoder, channels, outputs)
        free = {name: w for name, w in self.encoder.named_parameters() if w.requires_grad}
        self.encoder.requires_grad_(False)
        self.names = list(free)
        self.steps = nn.ParameterList(map(torch.zeros_like, free.values()))
        self.decay = settings.weight_decay
        self.scale = (_CURVATURE / (design.events * _UNITS[1] ** 2 + self.decay)) ** 0.5

    def forward(self, rasters: Tensor) -> Tensor:
        """(L, 3, H, W) positive factors: background, short range and long range."""
        weights = self._encoder_weights()

        def factors(tile: Tensor) -> Tensor:
            tile = tile - tile.new_tensor(self.centres)[:, None, None]
            fields = self.scale * self.linear(tile) + functional_call(self.encoder, weights, tile)
            return bounded_exp(fields * fields.new_tensor(_UNITS)[:, None, None])

        return encode_in_tiles(factors, rasters, self.encoder)

    def neg_log_prior(self) -> Tensor | float:
        """A normal prior on the weights, not the steps: a network that adds little shrinks to 0."""
        deep = sum(weight.double().square().sum() for weight in self._encoder_weights().values())
        return self.decay * (self.scale**2 * squared_weights(self.linear) + deep / 2)

    def _encoder_weights(self) -> dict[str, Tensor]:
        return {
            name: self.encoder.get_parameter(name) + self.scale * step
            for name, step in zip(self.names, self.steps, strict=True)
        }
