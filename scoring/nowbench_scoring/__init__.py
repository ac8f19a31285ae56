"""Scores, summaries and comparisons of nowcasts: pure functions on pandas frames."""

from nowbench_scoring.comparison import compare
from nowbench_scoring.ranking import leaderboard
from nowbench_scoring.scores import score
from nowbench_scoring.summary import pairwise, summarise

__all__ = ["compare", "leaderboard", "pairwise", "score", "summarise"]
