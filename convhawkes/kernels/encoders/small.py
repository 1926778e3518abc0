"""Encoders of a few hundred weights, which a catalogue can train from scratch."""

from itertools import pairwise

from torch import Tensor, nn

from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.kernels.encoders.base import resized, zeroed


def _convolution(channels: int, outputs: int, size: int = 3, padding: int = 1) -> nn.Conv2d:
    layer = nn.Conv2d(channels, outputs, size, padding=padding)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
    return layer


def _require_positive(**options: int) -> None:
    for name, value in options.items():
        if not isinstance(value, int) or value < 1:
            raise InputError(f"model.encoder.{name}={value}: give a whole number, 1 or more.")


@register("encoder", "cnn")
class Cnn(nn.Sequential):
    """The CNN of Okawa et al. (2022): a stack of convolutions, then a 1 x 1 convolution."""

    def __init__(
        self, channels: int, outputs: int, layers: int = 3, units: int = 3, filter_size: int = 3
    ) -> None:
        _require_positive(layers=layers, units=units, filter_size=filter_size)
        # Padding once, with the edge's own values, leaves no rim on the output.
        margin = layers * (filter_size - 1)
        super().__init__(nn.ReplicationPad2d((margin // 2, margin - margin // 2) * 2))
        for pair in pairwise([channels] + [units] * layers):
            self.extend([_convolution(*pair, filter_size, padding=0), nn.SiLU()])
        self.append(zeroed(nn.Conv2d(units, outputs, 1)))
        self.reach = margin


@register("encoder", "unet")
class EncoderDecoder(nn.Module):
    """A U-Net: halves the image `levels` times, then upsamples with skip connections."""

    def __init__(self, channels: int, outputs: int, levels: int = 2, units: int = 4) -> None:
        _require_positive(levels=levels, units=units)
        super().__init__()
        self.enter = _convolution(channels, units)
        self.down = nn.ModuleList(nn.Conv2d(units, units, 3, 2, 1) for _ in range(levels))
        self.up = nn.ModuleList(_convolution(units, units) for _ in range(levels))
        self.leave = zeroed(nn.Conv2d(units, outputs, 1))
        self.reach = 2 ** (levels + 3)

    def forward(self, images: Tensor) -> Tensor:
        maps = [nn.functional.silu(self.enter(images))]
        for layer in self.down:
            maps.append(nn.functional.silu(layer(maps[-1])))
        decoded = maps.pop()
        for layer, skip in zip(self.up, reversed(maps), strict=True):
            decoded = skip + resized(nn.functional.silu(layer(decoded)), skip)
        return self.leave(decoded)
