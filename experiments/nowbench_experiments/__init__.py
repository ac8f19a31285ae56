"""Experiment files, data sets and the code of the German hub paper."""
