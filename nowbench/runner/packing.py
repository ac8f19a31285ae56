"""Make a model ready for its workers, and find its place in the cache.

A cached nowcast must belong to the code and values that really ran. So a model's key is made of
what is sent to the worker, and the worker runs nothing else:

1. The user's own code and values, copied as they stand in this process (by_value.py). It makes no
   difference whether they came from a notebook, a script or a file, or what that file holds now.
2. The library code that it names (code_hash.py). The worker checks that it has the same.
3. The files that the model names in `files()`. The worker checks these too.
4. The model's own file, if it changes a library's settings when it runs (startup.py).

Any other file that the user's code opens during a fit is noted with the nowcast (cache.py).

The caller is the process in which the user has started the run. In any doubt the fit is made there,
since it holds the right code by definition, and no later run uses the result. That happens if the
model cannot be copied, and if a worker hands the fit back because it finds other code, or needs a
module that was not sent.
"""

import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from nowbench._support.disk_cache import digest
from nowbench._support.errors import InputError
from nowbench.catalog import user_code, user_files
from nowbench.catalog.file_reads import FileHashes, changed_file, file_hash, recording_reads
from nowbench.catalog.specs import Spec
from nowbench.core.model import Model
from nowbench.core.task import Task
from nowbench.runner.by_value import Copy, copy_of, restore
from nowbench.runner.cache import EntryFolder
from nowbench.runner.code_hash import EditedCode, LibraryCode, differing_library, library_code
from nowbench.runner.startup import Startup, run_once, startup_of


class HandedBack(BaseException):
    """A worker cannot be sure to run the caller's code. The text says why.

    It is no Exception, so that a model's own `except Exception` lets it pass.
    """


@dataclass(frozen=True)
class Parcel:
    """All that a worker gets of a model.

    copy, library, named_files, startup: items 1 to 4 at the top of this file
    search_path, working_folder: where the caller finds modules and files
    python: the caller's version of Python, since compiled code runs only in the same
    """

    copy: Copy
    library: LibraryCode
    startup: Startup | None
    named_files: FileHashes
    search_path: tuple[str, ...]
    working_folder: Path
    python: str | None

    @property
    def key(self) -> str:
        """The model's key in the cache: a hash of all that its nowcasts depend on."""
        files = list(self.named_files.values())
        return digest(self.copy.fingerprint, self.library, files, self.startup, self.python)

    @contextmanager
    def opened(self, files_read: FileHashes) -> Iterator[Model]:
        """Give a worker the model for one fit, or raise HandedBack. What it reads is recorded."""
        if self.python != sys.implementation.cache_tag:
            raise HandedBack("a worker has another version of Python")
        missing = [folder for folder in self.search_path if folder not in sys.path]
        sys.path += filter(user_code.is_installed, missing)
        self._check_named_files()
        if self.copy.has_users_code:
            with self._like_the_caller():
                model = self._restored()
                with recording_reads(files_read):
                    yield model
        else:
            yield self._restored()
        self._check_named_files()

    def _restored(self) -> Model:
        """Return the model, rebuilt from its copy. The user's modules in it count as imported."""
        try:
            model, modules = restore(self.copy)
        except Exception as error:
            problem = user_code.describe_error(error, None)
            raise HandedBack(f"a worker could not rebuild it ({problem})") from None
        if name := differing_library(self.library):
            raise HandedBack(f"a worker has another version of {name}")
        sys.modules.update(modules)
        return model

    def _check_named_files(self) -> None:
        if path := changed_file(self.named_files):
            raise HandedBack(f"a worker has another version of {path}")

    @contextmanager
    def _like_the_caller(self) -> Iterator[None]:
        """Give this fit the caller's surroundings, and no module that an earlier fit has left."""
        hidden = _remove_users_modules()
        hidden["__main__"] = sys.modules["__main__"]
        search_path = list(sys.path)
        environment = {name: os.environ.get(name) for name in self.copy.environment}
        _set_environment(self.copy.environment)
        sys.path += [folder for folder in self.search_path if folder not in sys.path]
        try:
            with chdir(self.working_folder) if self.working_folder.is_dir() else nullcontext():
                self._start_up()
                with _OnlyWhatWasSent():
                    yield
        finally:
            _set_environment(environment)
            sys.path[:] = search_path
            _remove_users_modules()
            sys.modules.update(hidden)

    def _start_up(self) -> None:
        """Repeat what the model's file does to libraries, and forget the modules that it made."""
        if self.startup is None:
            return
        try:
            run_once(self.startup)
        except Exception as error:
            raise HandedBack(f"a worker could not run {self.startup.source}: {error}") from None
        _remove_users_modules()


def _remove_users_modules() -> dict[str, ModuleType]:
    """Remove the user's modules from those that Python has imported, and return them."""
    return {name: sys.modules.pop(name) for name in user_code.users_modules()}


class _OnlyWhatWasSent(user_code.Finder):
    """A block in which a worker cannot import the user's files.

    They may have been edited since the caller imported them. An attempt hands the fit back.
    """

    refusal: HandedBack | None = None

    def __enter__(self) -> None:
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        sys.meta_path.remove(self)
        if self.refusal:  # even if the model has caught it
            raise self.refusal

    def find_spec(self, name: str, path: Any, target: object = None) -> ModuleSpec | None:
        spec = user_code.find_module(name, path)
        if spec and user_code.is_users_spec(spec):
            self.refusal = HandedBack(
                f"it imports {name} in a way that shows only when it runs. "
                f"A plain `import {name}` would avoid that"
            )
            raise self.refusal
        return spec


def _set_environment(values: Mapping[str, str | None]) -> None:
    """Set these environment variables, and remove those whose value is None."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@dataclass(frozen=True)
class PackedModel:
    """A model with its parcel, or with the `obstacle` that keeps it in this process."""

    spec: Spec
    parcel: Parcel | None
    obstacle: str = ""


def cache_folder_of(packed: PackedModel, task: Task, seed: int) -> EntryFolder | None:
    """Return the model's place in the cache, or None if it cannot have one."""
    if packed.parcel is None:
        return None
    key, has_users_code = packed.parcel.key, packed.parcel.copy.has_users_code
    return EntryFolder.for_model(packed.spec.id, key, task, seed, has_users_code=has_users_code)


def pack(spec: Spec) -> PackedModel:
    """Return the model as it is sent to workers."""
    importlib.invalidate_caches()  # so that a helper is found that was written a moment ago
    named_files = _named_files(spec)
    try:
        copy = copy_of(spec.model)
    except Exception as error:
        return PackedModel(spec, None, f"it uses something that cannot be copied ({error})")
    try:
        library = library_code(spec.model, copy.libraries)
        startup = startup_of(spec) if copy.has_users_code else None
    except EditedCode as edited:
        return PackedModel(spec, None, str(edited))
    parcel = Parcel(
        copy,
        library,
        startup,
        named_files,
        search_path=tuple(user_files.search_path(spec.file)),
        working_folder=Path.cwd(),
        python=sys.implementation.cache_tag,
    )
    return PackedModel(spec, parcel)


def _named_files(spec: Spec) -> FileHashes:
    """Return the hashes of the model's `files()`, or raise an error if one cannot be read."""
    hashes = {str(Path(path).absolute()): file_hash(path) for path in spec.model.files()}
    for path, content in hashes.items():
        if not content:
            raise InputError(f"Cannot read {path}, which the model {spec.id} names in files().")
    return hashes
