"""Another name for studies/diagnostics.py."""

import sys

from nowbench_experiments.studies import diagnostics

sys.modules[__name__] = diagnostics
