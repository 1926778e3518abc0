"""Whether the rasters helped a fitted model, and how."""

from convhawkes.families.point.report.sections import CAPTIONS, evaluate, figures

__all__ = ["CAPTIONS", "evaluate", "figures"]
