"""Fetch chosen files of public git repositories, at pinned commits, into the data folder."""

import datetime as dt
import re
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from filelock import FileLock

from nowbench._support import git
from nowbench._support.disk_cache import digest
from nowbench._support.errors import FetchError, first_few
from nowbench._support.file_history import file_history
from nowbench._support.files import data_folder, remove_tree, replacing
from nowbench._support.notes import logger, note, warn
from nowbench._support.progress import progress_bar
from nowbench.catalog.fetch_places import Blobs, Place
from nowbench.catalog.fetch_records import WORK, fits

FILES_PER_REQUEST = 100  # what an interruption can cost
_SETTINGS = ("http.lowSpeedLimit=1", "http.lowSpeedTime=120", "fetch.negotiationAlgorithm=noop")
_FETCH = ("fetch", "--quiet", "--no-tags", "--filter=blob:none")


class _GitError(Exception):
    pass


@dataclass(frozen=True)
class Repository:
    """Some files of one commit, or with `history` each day's version of one file.

    urls: tried in turn. The first names the folder
    paths: files, folders or patterns such as `data/*.csv`
    start, end: files with a date in their path, and a history's versions, are kept to this span
    download_mb, disk_mb: rough sizes, if they are known
    """

    urls: tuple[str, ...]
    commit: str
    paths: tuple[str, ...]
    credit: str
    history: bool = False
    start: dt.date = dt.date.min
    end: dt.date = dt.date.max
    download_mb: float | None = None
    disk_mb: float | None = None

    @property
    def folder(self) -> Path:
        """It bears the repository's name, unless another commit or span has these paths there."""
        return self._place.folder

    @property
    def is_there(self) -> bool:
        """Whether no file is known to be missing. Files that a user has put in place count."""
        return not self._unfinished_mark.exists() and self._place.is_whole()

    def get(self, *, progress: bool | None = None) -> Path:
        """Return the local folder, after fetching whatever it lacks."""
        if not self.is_there:
            note(f"Fetching {', '.join(self.paths)} from {self.urls[0]} ({sizes([self])}).")
            try:
                self._fetch(logger.hasHandlers() if progress is None else progress)
            except (OSError, _GitError) as error:
                raise FetchError(self._failure(error)) from None
        for entry in self._place.entries():
            for text in entry.warnings:
                warn(text)
        return self.folder

    def check_earlier_fetch(self, *, progress: bool) -> None:
        """Compare what an earlier release fetched with the commit, if that can be reached."""
        if self._place.is_from_earlier_release() and self.is_there:
            try:
                self._fetch(progress)
            except (OSError, _GitError) as error:
                note(f"{self.folder} is used without comparing it with {self.urls[0]} ({error}).")

    @property
    def _place(self) -> Place:
        name = re.split("[/:]", self.urls[0].rstrip("/"))[-1].removesuffix(".git")
        return Place(
            shared=data_folder() / (f"{name}-history" if self.history else name),
            key=digest(self.commit, self.start, self.end)[:8],
            paths=self.paths,
            is_history=self.history,
        )

    def _is_in_span(self, name: object) -> bool:
        date = re.search(r"\d{4}-\d\d-\d\d", str(name))
        return not date or self.start.isoformat() <= date[0] <= self.end.isoformat()

    @property
    def _clone(self) -> Path:
        """It outlasts an interruption, with all that had arrived."""
        place = self._place
        return data_folder() / WORK / digest(place.shared.name, place.key, self.paths)[:12]

    @property
    def _unfinished_mark(self) -> Path:
        """An earlier release left this file if it was interrupted while it filled the folder."""
        return self._clone.with_suffix(".copying")

    def _fetch(self, progress: bool) -> None:
        self._clone.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self._clone.parent / f"{self._place.shared.name}.lock"):
            if self._place.is_recorded_in(self.folder) and self.is_there:
                return  # another run was quicker
            self._clone.mkdir(exist_ok=True)
            for stale in self._clone.rglob("*.lock"):  # of a git that was killed
                stale.unlink()
            run = partial(_git, self._clone)
            run("init", "--quiet", "--bare")
            errors = []
            for url in self.urls:
                try:
                    run("config", "remote.origin.url", url)
                    self._fill_folder(run, progress)
                    break
                except _GitError as error:
                    errors.append(error)
            else:
                raise errors[-1]
            self._unfinished_mark.unlink(missing_ok=True)
            remove_tree(self._clone)

    def _fill_folder(self, run: git.Run, progress: bool) -> None:
        """Get the commits without any content, and then the contents that the folder lacks."""
        if not run("for-each-ref", "refs/heads/pinned"):
            depth = () if self.history else ("--depth=1",)
            run(*_FETCH, *depth, "origin", f"{self.commit}:refs/heads/pinned")
        blobs, warnings = self._versions(run) if self.history else (self._files(run), [])
        place = self._place
        folder = place.folder_for(blobs)
        wrong = place.unlike_commit(folder, blobs)
        lacking = {f: blob for f, blob in blobs.items() if f in wrong or not (folder / f).exists()}
        # The versions of a file differ little, so they are far smaller in one request.
        per_request = len(blobs) if self.history else FILES_PER_REQUEST
        _download(run, lacking.values(), per_request, progress)
        for file in wrong:  # only in its own folder, where an earlier release misdated versions
            (folder / file).unlink()
        # The record comes before the files, so that it shows what an interruption left undone.
        place.record(folder, self.commit, blobs, warnings)
        _copy(self._clone, lacking, folder)

    def _files(self, run: git.Run) -> Blobs:
        """Return the commit's files that are asked for."""
        files = {}
        for entry in run("ls-tree", "-rz", self.commit).split("\0"):
            about, _, path = entry.partition("\t")
            is_plain_file = about.startswith("100")  # and not a link
            if is_plain_file and self._is_in_span(path):
                files[path] = about.split()[2]
        chosen: Blobs = {}
        for pattern in self.paths:
            fitting = {path: blob for path, blob in files.items() if fits(path, pattern)}
            if not fitting:
                raise _GitError(f"the commit has no {pattern}")
            chosen |= fitting
        return chosen

    def _versions(self, run: git.Run) -> tuple[Blobs, list[str]]:
        """Return each day's version of the file, and the warnings that concern this span."""
        (path,) = self.paths
        history = file_history(run, self.commit, path)
        versions = {
            f"{date}/{path}": change.blob
            for date, change in history.versions.items()
            if self._is_in_span(date)
        }
        if not versions:
            raise _GitError(f"the commit has no history of {path}")
        doubts = [own for own in history.doubts if own.first <= self.end and own.last >= self.start]
        return versions, [f"{path} of {self.urls[0]}: {doubt.text}" for doubt in doubts]

    def _failure(self, error: Exception) -> str:
        """Return a message that says what is needed, and where to put it by hand."""
        reason = "git is not installed" if getattr(error, "filename", "") == "git" else error
        folder = self.folder
        needed = ", ".join(self.paths)
        place = folder
        if self.history:
            needed = f"each version of {needed}"
            place = folder / "<date>"
        recorded = [file for entry in self._place.entries() for file in entry.files]
        lost = [file for file in recorded if not (folder / file).exists()]
        missing = f" Missing: {first_few(lost)}." if lost else ""
        return (
            f"Could not fetch {' or '.join(self.urls)} ({reason}). Needed: {needed} of commit "
            f"{self.commit}.{missing} The same command resumes. Or put them under {place}, or set "
            f"NOWBENCH_DATA to a folder that holds {folder.name}."
        )


def sizes(sources: Iterable[Repository]) -> str:
    """Return how large some sources are, in words."""
    pairs = [(source.download_mb, source.disk_mb) for source in sources]
    known = [(download, disk or download) for download, disk in pairs if download is not None]
    if not known:
        return "of unknown size"
    download, disk = (megabytes(sum(own)) for own in zip(*known, strict=True))
    about = "about" if len(known) == len(pairs) else "more than"
    return f"{about} {download} to download and {disk} on disk"


def megabytes(size: float) -> str:
    return f"{size:,.0f} MB" if size > 1 else f"{size:.1g} MB"


def announce(sources: Iterable[Repository]) -> None:
    """Say how much is to come, before anything does."""
    if missing := [source for source in dict.fromkeys(sources) if not source.is_there]:
        note(f"The public data are fetched into {data_folder()}: {sizes(missing)}.")


def fetch_all(sources: Sequence[Repository], *, progress: bool) -> None:
    """Fetch what these sources lack. One that fails does not hold up the others."""
    announce(sources)
    errors = []
    for source in sources:
        try:
            source.check_earlier_fetch(progress=progress)
            source.get(progress=progress)
        except FetchError as error:
            errors.append(str(error))
    if errors:
        if len(errors) > 1:
            errors.insert(0, f"{len(errors)} of {len(sources)} sources are missing.")
        raise FetchError("\n".join(errors))


def _download(run: git.Run, blobs: Iterable[str], per_request: int, progress: bool) -> None:
    """Get these contents into the clone, unless they have arrived before."""
    arrived = set(run("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split())
    wanted = [blob for blob in dict.fromkeys(blobs) if blob not in arrived]
    with progress_bar("Downloading files", len(wanted), show=progress) as advance:
        for start in range(0, len(wanted), per_request):
            batch = wanted[start : start + per_request]
            run(*_FETCH, "--stdin", "origin", given="".join(f"{blob}\n" for blob in batch))
            advance(len(batch))


def _copy(clone: Path, blobs: Blobs, folder: Path) -> None:
    """Write files out of the clone, byte for byte."""
    folder = folder.resolve()
    with git.contents(clone, ["--git-dir=."], _SETTINGS, {}) as read:
        for path, blob in blobs.items():
            target = (folder / path).resolve()
            if not target.is_relative_to(folder):
                raise _GitError(f"the path {path} leads out of its folder")
            content = read(blob)
            if content is None:
                raise _GitError(f"git cannot read {path}")
            with replacing(target) as unfinished:
                unfinished.write_bytes(content)


def _git(clone: Path, *arguments: str, given: str = "") -> str:
    words, keywords = git.command(clone, ["--git-dir=.", *arguments], _SETTINGS, {})
    done = subprocess.run(words, **keywords, input=given.encode(), capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or ["git failed"]
        raise _GitError(next((x for x in lines if x.startswith(("fatal", "error"))), lines[0]))
    return done.stdout.decode(errors="replace")
