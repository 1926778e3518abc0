"""Convert dataclasses to and from the primitives and tensors that safe loading accepts."""

import dataclasses
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import torch

Record = TypeVar("Record")


def pack(value: Any) -> Any:
    """Turn nested dataclasses, arrays and sequences into dicts, tensors and lists."""
    if dataclasses.is_dataclass(value):
        return {field.name: pack(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item) for item in value]
    return value


def unpack(kind: type[Record], packed: Any) -> Record:
    """Rebuild a record. Its classes come from `kind`'s annotations, never from the data."""
    return _unpack(kind, packed)


def _unpack(kind: Any, packed: Any) -> Any:
    if packed is None:
        return None
    if isinstance(packed, torch.Tensor):
        return packed.cpu().numpy()
    if isinstance(kind, UnionType):
        return _unpack(get_args(kind)[0], packed)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _unpack(hints[name], item) for name, item in packed.items()})
    if get_origin(kind) in (tuple, list):
        return get_origin(kind)(_unpack(get_args(kind)[0], item) for item in packed)
    return packed
