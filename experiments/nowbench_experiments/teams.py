"""Another name for studies/teams.py."""

import sys

from nowbench_experiments.studies import teams

sys.modules[__name__] = teams
