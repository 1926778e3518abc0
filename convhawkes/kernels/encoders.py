"""Networks from (L, channels, H, W) images to (L, outputs, H, W) numbers of any sign.

The built-in ones start at zero, so a model starts as if it had no raster.
"""

import pickle
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from convhawkes.core.errors import InputError
from convhawkes.core.registry import build, register
from convhawkes.core.settings.base import PartSettings

_LOG_BOUND = 8.0
_RESNETS = ("resnet18", "resnet34", "resnet50")


def build_encoder(part: PartSettings, channels: int, outputs: int) -> nn.Module:
    return build("encoder", part.name, channels, outputs, **part.options)


def bounded_exp(field: Tensor) -> Tensor:
    """A positive factor in float64, 1 where the field is 0, that no line search can overflow."""
    return (_LOG_BOUND * (field.double() / _LOG_BOUND).tanh()).exp()


def squared_weights(network: nn.Module) -> Tensor | float:
    """Half the sum of squares: minus the log of a standard normal prior."""
    return sum(w.double().square().sum() for w in network.parameters() if w.requires_grad) / 2


def zeroed(layer: nn.Module) -> nn.Module:
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer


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
    """The paper's stack of convolutions, then one that mixes the units at each pixel."""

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


@register("encoder", "unet")
class EncoderDecoder(nn.Module):
    """Halves the image `levels` times and builds it back, with a skip at each size."""

    def __init__(self, channels: int, outputs: int, levels: int = 2, units: int = 4) -> None:
        _require_positive(levels=levels, units=units)
        super().__init__()
        self.enter = _convolution(channels, units)
        self.down = nn.ModuleList(nn.Conv2d(units, units, 3, 2, 1) for _ in range(levels))
        self.up = nn.ModuleList(_convolution(units, units) for _ in range(levels))
        self.leave = zeroed(nn.Conv2d(units, outputs, 1))

    def forward(self, images: Tensor) -> Tensor:
        maps = [nn.functional.silu(self.enter(images))]
        for layer in self.down:
            maps.append(nn.functional.silu(layer(maps[-1])))
        decoded = maps.pop()
        for layer, skip in zip(self.up, reversed(maps), strict=True):
            decoded = skip + _resized(nn.functional.silu(layer(decoded)), skip)
        return self.leave(decoded)


@register("encoder", "backbone")
class Backbone(nn.Module):
    """The stem and first stage of a torchvision ResNet, between two pixelwise layers."""

    def __init__(
        self,
        channels: int,
        outputs: int,
        architecture: str = "resnet18",
        weights: str | None = None,
        frozen: bool = True,
    ) -> None:
        from torchvision.models import get_model  # takes seconds to import

        if architecture not in _RESNETS:
            raise InputError(
                f"model.encoder.architecture={architecture}: choose from {', '.join(_RESNETS)}."
            )
        super().__init__()
        resnet = get_model(architecture)
        self.weights = weights
        self.enter = nn.Conv2d(channels, 3, 1)
        stages = ("conv1", "bn1", "relu", "maxpool", "layer1")
        self.trunk = nn.ModuleDict({name: getattr(resnet, name) for name in stages})
        self.trunk.requires_grad_(not frozen).eval()
        self.leave = zeroed(nn.Conv2d(resnet.layer2[0].conv1.in_channels, outputs, 1))

    def load_pretrained(self) -> None:
        """Called before training only: a checkpoint holds these weights itself."""
        if self.weights is None:
            return
        try:
            saved = torch.load(self.weights, map_location="cpu", weights_only=True)
            wanted = {name: w for name, w in saved.items() if name.split(".")[0] in self.trunk}
            self.trunk.load_state_dict(wanted)
        except (OSError, RuntimeError, AttributeError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(
                f"model.encoder.weights={self.weights} cannot be read as the state_dict of this "
                f"architecture ({str(error).splitlines()[0]}). Check the path and the architecture."
            ) from error

    def train(self, mode: bool = True) -> "Backbone":
        """One image gives no batch statistics, so normalisation keeps its stored ones."""
        super().train(mode)
        self.trunk.eval()
        return self

    def forward(self, images: Tensor) -> Tensor:
        features = self.enter(images)
        for stage in self.trunk.values():
            features = stage(features)
        return _resized(self.leave(features), images)


def _resized(features: Tensor, like: Tensor) -> Tensor:
    return interpolate(features, like.shape[2:], mode="bilinear")
