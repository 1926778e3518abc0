"""Reads pretrained weights: from a file, the Hugging Face hub or torchvision. None runs code."""

import re
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from convhawkes.core.errors import InputError

_TORCHVISION = "torchvision"
_HUB_NAME = re.compile(r"\w[\w.-]*/[\w.-]+")
_HUB_FILE = "model.safetensors"
_SUFFIXES = (".safetensors", ".pt", ".pth", ".bin", ".ckpt")  # which no name on the hub ends in


def pretrained_weights(source: str, architecture: str) -> dict[str, Tensor]:
    """The `state_dict` that the setting `model.encoder.weights` names."""
    from safetensors.torch import load_file
    from torchvision.models import get_model_weights

    if source == _TORCHVISION:
        return get_model_weights(architecture)["DEFAULT"].get_state_dict()
    path = Path(source).expanduser()
    if not path.exists() and _HUB_NAME.fullmatch(source) and path.suffix not in _SUFFIXES:
        path = _downloaded(source)
    if path.suffix == ".safetensors":
        return load_file(path)
    return torch.load(path, map_location="cpu", weights_only=True)


@cache
def _downloaded(name: str) -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(name, _HUB_FILE))
    except Exception as error:  # its kinds of error change with the version and the HTTP client
        raise InputError(
            f"model.encoder.weights={name} is no file here, and the Hugging Face hub gave no "
            f"{_HUB_FILE} for it ({type(error).__name__}). Check the name and the connection; "
            "timm/resnet18.a1_in1k is one that fits."
        ) from error
