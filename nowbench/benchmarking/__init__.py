"""The benchmark: many data sets, one leaderboard. pipeline.py shows the whole on one page."""
