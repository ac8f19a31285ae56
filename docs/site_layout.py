"""MkDocs hooks that let the same pages be read in the repository and as a site."""

import re
from pathlib import Path

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PUBLISHED = [
    *("README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE"),
    *("docs/**/*.md", "docs/site.css", "docs/pictures/*", "results/**/*.*", "examples/*.*"),
    *("experiments/**/*.toml", "experiments/**/paper/*.py", "nowbench/pipeline.py"),
]


def on_files(files, config):
    """Lay the site out like the repository, so that links work in both."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = {path for pattern in PUBLISHED for path in ROOT.glob(pattern) if path.is_file()}
    names = sorted(path.relative_to(ROOT).as_posix() for path in paths if path.suffix != ".pyc")
    return Files([*theme, *(File(name, str(ROOT), config.site_dir, False) for name in names)])


def on_page_markdown(markdown, **_):
    """Show what a page keeps in a comment because only the site can render it."""
    return re.sub(r"<!-- site only\n(.*?)-->", r"\1", markdown, flags=re.DOTALL)
