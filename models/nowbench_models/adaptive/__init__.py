"""nowbench's own model. docs/models/adaptive.md gives the method."""

from nowbench_models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
