"""Make a model ready for its workers, and find its place in the cache."""

import sys
from pathlib import Path

import cloudpickle

from nowbench.catalog.specs import Spec
from nowbench.catalog.user_code import beside
from nowbench.core.task import Task
from nowbench.runner.cache import EntryFolder
from nowbench.runner.code_hash import code_of
from nowbench.runner.worker import PackedModel


def pack(
    spec: Spec, task: Task, seed: int, use_cache: bool, scratch_folder: Path
) -> tuple[EntryFolder, PackedModel]:
    """Return the folder for the model's nowcasts, and the model as it is sent to workers.

    A model that is not cached keeps its nowcasts in `scratch_folder`, which must be its own.
    """
    with beside(spec.file):
        code, pickled, entries = code_of(spec.model), cloudpickle.dumps(spec.model), None
        if use_cache:
            entries = EntryFolder.shared(spec, code, task, seed)
    model = PackedModel(pickled, spec.file, code.sources if code else {}, tuple(sys.path))
    return entries or EntryFolder(scratch_folder), model
