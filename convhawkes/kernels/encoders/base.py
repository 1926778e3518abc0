"""Building an encoder, and running it on an image of any size."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from convhawkes.core.registry import build
from convhawkes.core.settings.base import PartSettings
from convhawkes.kernels.backends.blocked import recomputed
from convhawkes.kernels.tensors import without_tf32

_LOG_BOUND = 8.0  # on the absolute log of the factor that `bounded_exp` gives
_TILE = 1024  # pixels on a side
_REACH = 64  # pixels of margin, for an encoder that has no `reach` attribute


def build_encoder(part: PartSettings, channels: int, outputs: int) -> nn.Module:
    return build("encoder", part.name, channels, outputs, **part.options)


def encode_in_tiles(
    encode: Callable[[Tensor], Tensor], images: Tensor, encoder: nn.Module
) -> Tensor:
    """`encode(images)`, keeping the activations of one tile at a time for the backward pass.

    A tile is read with a margin of `encoder.reach` pixels.
    """
    encode = without_tf32()(encode)
    height, width = images.shape[2:]
    if max(height, width) <= _TILE:
        return encode(images)
    reach = getattr(encoder, "reach", _REACH)

    def tile(row: int, column: int) -> Tensor:
        south = min(row, reach)
        west = min(column, reach)
        rows = slice(row - south, row + _TILE + reach)
        columns = slice(column - west, column + _TILE + reach)
        encoded = encode(images[..., rows, columns])
        return encoded[..., south : south + _TILE, west : west + _TILE]

    strips = [
        torch.cat([recomputed(tile, row, column) for column in range(0, width, _TILE)], 3)
        for row in range(0, height, _TILE)
    ]
    return torch.cat(strips, 2)


def bounded_exp(field: Tensor) -> Tensor:
    """exp(8 tanh(field / 8)) in float64: close to exp(field), but safe from overflow."""
    return (_LOG_BOUND * (field.double() / _LOG_BOUND).tanh()).exp()


def squared_weights(network: nn.Module) -> Tensor | float:
    """Half the sum of squared trainable weights: minus the log of a standard normal prior."""
    return sum(w.double().square().sum() for w in network.parameters() if w.requires_grad) / 2


def zeroed(layer: nn.Module) -> nn.Module:
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer


def resized(features: Tensor, like: Tensor) -> Tensor:
    return interpolate(features, like.shape[2:], mode="bilinear")
