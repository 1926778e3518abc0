"""Networks from (L, channels, H, W) images to (L, outputs, H, W) numbers of any sign.

The built-in ones start at zero, so a model starts as if it had no raster.
"""

from convhawkes.kernels.encoders import backbone, small  # noqa: F401 (registers them)
from convhawkes.kernels.encoders.base import (
    bounded_exp,
    build_encoder,
    encode_in_tiles,
    squared_weights,
    zeroed,
)

__all__ = ["bounded_exp", "build_encoder", "encode_in_tiles", "squared_weights", "zeroed"]
