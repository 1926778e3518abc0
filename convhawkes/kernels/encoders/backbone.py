"""A torchvision ResNet or ConvNeXt as an encoder."""

import pickle
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.base import PartSettings
from convhawkes.kernels.encoders.base import build_encoder, resized, zeroed
from convhawkes.kernels.encoders.pretrained import pretrained_weights
from convhawkes.kernels.tensors import seeded

_FAMILIES = ("*resnet*", "resnext*", "convnext*")
_STAGES = 4
_UNREADABLE = (OSError, RuntimeError, TypeError, EOFError, pickle.UnpicklingError)
_CACHED_VALUES = 2**29  # the most feature values that a frozen trunk keeps


@register("encoder", "backbone")
class Backbone(nn.Module):
    """A feature pyramid: each stage's features pass through a 1 x 1 convolution, and are summed.

    With more than three bands the first convolution is widened; with fewer, bands are repeated.
    With `mix_bands`, a trained layer mixes the bands into three instead.
    """

    reach = 96  # pixels of margin around a tile: a multiple of the last stage's stride

    def __init__(
        self,
        channels: int,
        outputs: int,
        architecture: str = "resnet18",
        weights: str | None = None,
        frozen: bool = True,
        stages: int = _STAGES,
        mix_bands: bool = False,
    ) -> None:
        from torchvision import models  # takes seconds to import

        known = models.list_models(models, include=_FAMILIES)
        if architecture not in known:
            raise InputError(
                f"model.encoder.architecture={architecture}: choose from {', '.join(known)}."
            )
        if stages not in range(1, _STAGES + 1):
            raise InputError(f"model.encoder.stages={stages}: give 1 to {_STAGES}.")
        super().__init__()
        self.architecture = architecture
        self.weights = weights
        self.enter = nn.Conv2d(channels, 3, 1) if mix_bands else nn.Identity()
        self.trunk, self.stages = _cut(models.get_model(architecture), stages)
        self.stem_name, stem = next(
            (name, layer)
            for name, layer in self.trunk.named_modules()
            if isinstance(layer, nn.Conv2d)
        )
        stem.in_channels = 3 if mix_bands else max(channels, 3)
        stem.weight = nn.Parameter(_widened(stem.weight.detach(), stem.in_channels))
        self.trunk.requires_grad_(not frozen).eval()
        with torch.no_grad():
            first, *others = self._features(torch.zeros(1, channels, 32, 32))
        self.leave = zeroed(nn.Conv2d(first.shape[1], outputs, 1))
        self.deeper = nn.ModuleList(zeroed(nn.Conv2d(f.shape[1], outputs, 1)) for f in others)
        self.fixed = frozen and not mix_bands
        self._cache: dict[Any, list[Tensor]] = {}

    def load_pretrained(self) -> None:
        """Load the trunk's weights. Only needed before training: a checkpoint holds them."""
        from safetensors import SafetensorError

        if self.weights is None:
            return
        try:
            saved = pretrained_weights(self.weights, self.architecture)
            current = self.trunk.state_dict()
            wanted = {name: saved[name] for name in current if name in saved}
            if (stem := f"{self.stem_name}.weight") in wanted:
                wanted[stem] = _widened(wanted[stem], current[stem].shape[1])
            self.trunk.load_state_dict(wanted)
        except (*_UNREADABLE, SafetensorError) as error:
            raise InputError(
                f"model.encoder.weights={self.weights} cannot be read as the state_dict of this "
                f"architecture ({str(error).splitlines()[0]}). Check the path and the architecture."
            ) from error

    def train(self, mode: bool = True) -> Self:
        """One image gives no batch statistics, so normalisation keeps its stored ones."""
        super().train(mode)
        self.trunk.eval()
        return self

    def forward(self, images: Tensor) -> Tensor:
        height, width = images.shape[2:]
        if self.deeper:  # so that the stages' pixels nest
            coarsest = 4 * 2 ** len(self.deeper)
            images = pad(images, (0, -width % coarsest, 0, -height % coarsest), "replicate")
        features = self._cached(images) if self.fixed else self._features(images)
        field = self.leave(features[0])
        for head, deep in zip(self.deeper, features[1:], strict=True):
            field = field + resized(head(deep), field)
        return resized(field, images)[..., :height, :width]

    def _features(self, images: Tensor) -> list[Tensor]:
        """Each stage's features. After the first, each pixel's vector is scaled to length 1."""
        found: list[Tensor] = []
        features = self.enter(images)
        if features.shape[1] < 3:
            features = features.repeat(1, 3, 1, 1)[:, :3]
        for stage in self.stages:
            for name in stage:
                features = self.trunk.get_submodule(name)(features)
            found.append(normalize(features) if found else features)
        return found

    def _cached(self, images: Tensor) -> list[Tensor]:
        """`_features`, cached: a frozen trunk sees the same tiles at every step."""
        if images.is_meta:
            return self._features(images)
        stem = self.trunk.get_parameter(f"{self.stem_name}.weight")
        key = images.shape, images.device, _fingerprint(images), _fingerprint(stem)
        if key not in self._cache:
            with torch.inference_mode(False), torch.no_grad():
                features = self._features(images)
            held = (f for tile in (features, *self._cache.values()) for f in tile)
            if sum(f.numel() for f in held) > _CACHED_VALUES:
                return features
            self._cache[key] = features
        return self._cache[key]


def check_backbone(part: PartSettings) -> None:
    """If this is a backbone, try its options and weights now, before any data are read."""
    if part.name == "backbone":
        with seeded(0):
            build_encoder(part, 3, 1).load_pretrained()  # type: ignore[operator]


def _cut(network: Any, stages: int) -> tuple[nn.Module, list[list[str]]]:
    """Keep a network's first stages, under torchvision's names; and list each stage's layers."""
    if hasattr(network, "features"):
        names = [[f"features.{2 * k}", f"features.{2 * k + 1}"] for k in range(stages)]
        return nn.ModuleDict({"features": network.features[: 2 * stages]}), names
    names = [["conv1", "bn1", "relu", "maxpool", "layer1"], ["layer2"], ["layer3"], ["layer4"]]
    layers = {name: getattr(network, name) for stage in names[:stages] for name in stage}
    return nn.ModuleDict(layers), names[:stages]


def _widened(stem: Tensor, bands: int) -> Tensor:
    """Repeat filters over more bands, scaled so that the response to a grey image is unchanged."""
    source = torch.arange(max(bands, stem.shape[1])) % stem.shape[1]
    return stem[:, source] / source.bincount()[source][:, None, None]


def _fingerprint(values: Tensor) -> float:
    """A cache key for a tensor: a fixed pseudo-random projection, computed on its device."""
    flat = values.detach().flatten().double()
    return float(flat @ torch.arange(1, len(flat) + 1, device=flat.device).double().sin())
