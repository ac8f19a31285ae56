"""Another name for datasets/simulated.py."""

import sys

from nowbench_experiments.datasets import simulated

sys.modules[__name__] = simulated
