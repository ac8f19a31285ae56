"""Fetch chosen files of public git repositories, at pinned commits, into the data folder."""

import datetime as dt
import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath

from filelock import FileLock

from nowbench._support import git
from nowbench._support.disk_cache import digest
from nowbench._support.errors import FetchError
from nowbench._support.files import data_folder, remove_tree, replacing
from nowbench._support.notes import logger, note
from nowbench._support.progress import progress_bar

WORK = ".nowbench-fetch"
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
        """It bears the repository's name, unless another commit or span has filled that one."""
        is_taken = any(s.exists() and s.read_text("utf-8") != self._key for s in self._stamps)
        return data_folder() / (f"{self._name}-{self._key}" if is_taken else self._name)

    @property
    def is_there(self) -> bool:
        """Files that a user has put in place count, but not those of an unfinished fetch."""
        patterns = (f"*/{path}" if self.history else path for path in self.paths)
        return not self._copying.exists() and all(any(self.folder.glob(p)) for p in patterns)

    def get(self, *, progress: bool | None = None) -> Path:
        """The local folder, after fetching whatever it lacks."""
        if self.is_there:
            return self.folder
        note(f"Fetching {', '.join(self.paths)} from {self.urls[0]} ({sizes([self])}).")
        try:
            self._clone.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self._clone.with_suffix(".lock")):
                if not self.is_there:  # another run may have been quicker
                    self._fetch(logger.hasHandlers() if progress is None else progress)
        except (OSError, _GitError) as error:
            reason = "git is not installed" if getattr(error, "filename", "") == "git" else error
            place = self.folder / "<date>" if self.history else self.folder
            raise FetchError(
                f"Could not fetch {' or '.join(self.urls)} ({reason}). Needed: "
                f"{'each version of ' * self.history}{', '.join(self.paths)} of commit "
                f"{self.commit}. The same command resumes. Or put them under {place}, or set "
                f"NOWBENCH_DATA to a folder that holds {self.folder.name}."
            ) from None
        return self.folder

    @property
    def _name(self) -> str:
        name = re.split("[/:]", self.urls[0].rstrip("/"))[-1].removesuffix(".git")
        return f"{name}{'-history' * self.history}"

    @property
    def _key(self) -> str:
        return digest(self.commit, self.start, self.end)[:8]

    @property
    def _stamps(self) -> list[Path]:
        """For each path, the file that holds the key with which it was first fetched."""
        return [data_folder() / WORK / f"{digest(self._name, p)[:12]}.key" for p in self.paths]

    @property
    def _clone(self) -> Path:
        """It outlasts an interruption, with all that had arrived."""
        return data_folder() / WORK / digest(self._name, self._key, self.paths)[:12]

    @property
    def _copying(self) -> Path:
        return self._clone.with_suffix(".copying")

    def _fetch(self, progress: bool) -> None:
        self._clone.mkdir(exist_ok=True)
        for stale in self._clone.rglob("*.lock"):  # of a git that was killed
            stale.unlink()
        run = partial(_git, self._clone)
        run("init", "--quiet", "--bare")
        errors = []
        for url in self.urls:
            try:
                run("config", "remote.origin.url", url)
                self._copy(self._download(run, progress))
                break
            except _GitError as error:
                errors.append(error)
        else:
            raise errors[-1]
        remove_tree(self._clone)

    def _download(self, run: Callable[..., str], progress: bool) -> dict[str, str]:
        """First the commits without any content, and then the contents that are needed. Returns
        the id of the content for each path that is to be written."""
        if not run("for-each-ref", "refs/heads/pinned"):
            depth = () if self.history else ("--depth=1",)
            run(*_FETCH, *depth, "origin", f"{self.commit}:refs/heads/pinned")
        blobs = self._versions(run) if self.history else self._files(run)
        arrived = set(run("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split())
        wanted = [blob for blob in dict.fromkeys(blobs.values()) if blob not in arrived]
        # The versions of a file differ little, so they are far smaller in one request.
        size = max(len(wanted), 1) if self.history else FILES_PER_REQUEST
        with progress_bar("Downloading files", len(wanted), show=progress) as advance:
            for start in range(0, len(wanted), size):
                batch = wanted[start : start + size]
                run(*_FETCH, "--stdin", "origin", given="".join(f"{blob}\n" for blob in batch))
                advance(len(batch))
        return blobs

    def _files(self, run: Callable[..., str]) -> dict[str, str]:
        entries = (
            entry.partition("\t") for entry in run("ls-tree", "-rz", self.commit).split("\0")
        )
        # Modes that start with 100 are plain files, and not links.
        files = {path: about.split()[2] for about, _, path in entries if about.startswith("100")}
        files = {path: blob for path, blob in files.items() if self._is_in_span(path)}
        chosen: dict[str, str] = {}
        for pattern in self.paths:
            if not (fitting := {p: blob for p, blob in files.items() if _fits(p, pattern)}):
                raise _GitError(f"the commit has no {pattern}")
            chosen |= fitting
        return chosen

    def _versions(self, run: Callable[..., str]) -> dict[str, str]:
        (path,) = self.paths
        last_of_day = {c.date: c for c in reversed(git.changes(run, self.commit, path))}
        kept = (c for c in last_of_day.values() if c.status != "D" and self._is_in_span(c.date))
        if not (versions := {f"{change.date}/{path}": change.blob for change in kept}):
            raise _GitError(f"the commit has no history of {path}")
        return versions

    def _is_in_span(self, name: object) -> bool:
        date = re.search(r"\d{4}-\d\d-\d\d", str(name))
        return not date or self.start.isoformat() <= date[0] <= self.end.isoformat()

    def _copy(self, blobs: dict[str, str]) -> None:
        """Out of the clone, byte for byte. Files that are already there stay as they are."""
        self._copying.touch()
        folder = self.folder.resolve()
        for stamp in self._stamps if self.folder.name == self._name else ():
            stamp.write_text(self._key, "utf-8")
        with git.contents(self._clone, ["--git-dir=."], _SETTINGS, {}) as read:
            for path, blob in blobs.items():
                if not (target := (folder / path).resolve()).is_relative_to(folder):
                    raise _GitError(f"the path {path} leads out of its folder")
                if not target.exists():
                    if (content := read(blob)) is None:
                        raise _GitError(f"git cannot read {path}")
                    with replacing(target) as unfinished:
                        unfinished.write_bytes(content)
        self._copying.unlink()


def sizes(sources: Iterable[Repository]) -> str:
    """How large some sources are, in words."""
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
    """One that fails does not hold up the others."""
    announce(sources)
    errors = []
    for source in sources:
        try:
            source.get(progress=progress)
        except FetchError as error:
            errors.append(str(error))
    if errors:
        count = f"{len(errors)} of {len(sources)} sources are missing.\n" * (len(errors) > 1)
        raise FetchError(count + "\n".join(errors))


def _fits(path: str, pattern: str) -> bool:
    """Whether the pattern names the file, or a folder that holds it."""
    parts, wanted = PurePosixPath(path).parts, PurePosixPath(pattern).parts
    return len(parts) >= len(wanted) and all(map(fnmatchcase, parts, wanted))


def _git(clone: Path, *arguments: str, given: str = "") -> str:
    words, keywords = git.command(clone, ["--git-dir=.", *arguments], _SETTINGS, {})
    done = subprocess.run(words, **keywords, input=given.encode(), capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or ["git failed"]
        raise _GitError(next((x for x in lines if x.startswith(("fatal", "error"))), lines[0]))
    return done.stdout.decode(errors="replace")
