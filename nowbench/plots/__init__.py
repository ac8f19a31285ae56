"""General plots. Each takes a pandas frame and returns a matplotlib figure; see docs/report.md."""

from nowbench.analysis.tables import band_table, completeness_table, rank_table, version_table
from nowbench.plots.bars import coverage, ranks, relative_wis, scores
from nowbench.plots.layout import compose, facets
from nowbench.plots.lines import by_date, by_horizon, by_parameter, by_version, calibration
from nowbench.plots.matrix import pairwise
from nowbench.plots.series import bands, completeness, versions
from nowbench.plots.styles import Styles

__all__ = [
    "Styles",
    "band_table",
    "bands",
    "by_date",
    "by_horizon",
    "by_parameter",
    "by_version",
    "calibration",
    "completeness",
    "completeness_table",
    "compose",
    "coverage",
    "facets",
    "pairwise",
    "rank_table",
    "ranks",
    "relative_wis",
    "scores",
    "version_table",
    "versions",
]
