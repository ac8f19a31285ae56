"""Another name for datasets/german_hub.py."""

import sys

from nowbench_experiments.datasets import german_hub

sys.modules[__name__] = german_hub
