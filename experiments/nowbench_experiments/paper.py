"""Another name for studies/paper/, and for each module in it."""

import sys
from importlib import import_module
from pkgutil import walk_packages

from nowbench_experiments.studies import paper

# Without names of their own here, its modules would be run again and their classes made twice.
for module in walk_packages(paper.__path__, prefix=f"{paper.__name__}."):
    sys.modules[module.name.replace(paper.__name__, __name__)] = import_module(module.name)
sys.modules[__name__] = paper
