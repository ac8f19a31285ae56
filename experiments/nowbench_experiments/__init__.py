"""Named data sets, experiment files and the code of the German hub paper."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from types import ModuleType

# Users' experiment files name these modules without their folder.
_FOLDERS = {
    "datasets": ("german_hub", "simulated"),
    "studies": ("diagnostics", "formulations", "paper", "teams"),
}


class _ShortPaths:
    """Imports `nowbench_experiments.paper` as `nowbench_experiments.studies.paper`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        for folder, modules in _FOLDERS.items():
            if package == __name__ and rest.partition(".")[0] in modules:
                spec = spec_from_loader(name, self)  # type: ignore[arg-type]
                assert spec is not None
                spec.loader_state = f"{package}.{folder}.{rest}"
                return spec
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


sys.meta_path.insert(0, _ShortPaths())
