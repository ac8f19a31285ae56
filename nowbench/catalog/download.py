"""Fetch chosen paths of public git repositories, at pinned commits, into the data folder."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from nowbench._support import git
from nowbench._support.errors import FetchError
from nowbench._support.files import data_folder, work_folder
from nowbench._support.notes import logger, note


@dataclass(frozen=True)
class Repository:
    """`paths` are files or folders of the repository; each appears whole or not at all."""

    url: str
    commit: str
    paths: tuple[str, ...]
    credit: str

    @property
    def folder(self) -> Path:
        return data_folder() / self.url.rstrip("/").rpartition("/")[2].removesuffix(".git")

    @property
    def missing(self) -> list[str]:
        return [path for path in self.paths if not (self.folder / path).exists()]

    def get(self) -> Path:
        """The local folder, after fetching whatever it lacks."""
        if missing := self.missing:
            note(f"Fetching {', '.join(missing)} from {self.url} into {self.folder}.")
            try:
                self._fetch(missing)
            except (OSError, subprocess.CalledProcessError) as error:
                reason = (
                    "git is not installed" if getattr(error, "filename", "") == "git" else error
                )
                if isinstance(error, subprocess.CalledProcessError):
                    reason = (error.stderr or "git failed").strip().splitlines()[0]
                raise FetchError(
                    f"Could not fetch {self.url} ({reason}). Needed: {', '.join(missing)} of "
                    f"commit {self.commit}. Put them under {self.folder}, or set NOWBENCH_DATA to "
                    f"a folder that holds {self.folder.name}."
                ) from None
        return self.folder

    def _fetch(self, paths: list[str]) -> None:
        data_folder().mkdir(parents=True, exist_ok=True)
        with work_folder(data_folder()) as work:
            _git(work, "init", "--quiet")
            _git(work, "remote", "add", "origin", self.url)
            _git(work, "sparse-checkout", "set", "--no-cone", *(f"/{path}" for path in paths))
            _git(work, "fetch", "--quiet", "--depth=1", "--filter=blob:none", "origin", self.commit)
            _git(work, "checkout", "--progress", "--detach", self.commit, show=logger.hasHandlers())
            for path in paths:
                if not (work / path).exists():
                    raise FileNotFoundError(f"the commit has no {path}")
                (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
                if not (self.folder / path).exists():  # another run may have been quicker
                    (work / path).rename(self.folder / path)


def _git(folder: Path, *arguments: str, show: bool = False) -> None:
    settings = ["core.autocrlf=false", "core.longpaths=true", "advice.detachedHead=false"]
    settings += ["http.lowSpeedLimit=1", "http.lowSpeedTime=120"]
    words, keywords = git.command(folder, arguments, settings, {})
    subprocess.run(
        words,
        **keywords,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=None if show else subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        check=True,
    )
