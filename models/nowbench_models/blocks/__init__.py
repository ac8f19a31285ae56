"""Steps that several models share. The names here are public, and docs/api.md lists them."""

from nowbench._support.errors import unknown
from nowbench.core.repairs import look_back, shown
from nowbench.core.step import SUNDAY, Step, from_days, weekday
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.defaults import (
    SHORTER_HISTORY,
    Spans,
    Usual,
    choose_spans,
    counted_delay,
    require_history,
    require_positive,
    require_versions,
)
from nowbench_models.blocks.past_errors import PastNowcasts, scaled_errors
from nowbench_models.blocks.paths import LARGEST_MEAN, Outstanding, count_sums, nowcast_from_paths
from nowbench_models.blocks.totals import disjoint_strata, hierarchy
from nowbench_models.blocks.triangles import (
    average,
    carry_back_negatives,
    cells_with_tail,
    cleaned_cells,
    growth_factors,
    sums_by_delay,
    sums_until,
)

__all__ = [
    "LARGEST_MEAN",
    "SHORTER_HISTORY",
    "SUNDAY",
    "Outstanding",
    "PastNowcasts",
    "Spans",
    "Step",
    "Usual",
    "average",
    "carry_back_negatives",
    "cells_with_tail",
    "choose_spans",
    "cleaned_cells",
    "count_sums",
    "counted_delay",
    "disjoint_strata",
    "from_days",
    "growth_factors",
    "hierarchy",
    "look_back",
    "negative_binomial",
    "nowcast_from_paths",
    "require_history",
    "require_positive",
    "require_versions",
    "scaled_errors",
    "shown",
    "sums_by_delay",
    "sums_until",
    "unknown",
    "weekday",
]
