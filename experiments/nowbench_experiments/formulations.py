"""Another name for studies/formulations.py."""

import sys

from nowbench_experiments.studies import formulations

sys.modules[__name__] = formulations
