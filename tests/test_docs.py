import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("results/**/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert len(PAGES) > 20 and not broken


@pytest.mark.parametrize("module", ["nowbench", "nowbench.testing", "nowbench_scoring"])
def test_the_listed_api_is_the_public_one(module):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = page.partition(f"## `{module}`\n")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE)))
    imported = import_module(module)
    assert sorted(listed) == sorted(imported.__all__)
    assert all(callable(getattr(imported, name)) for name in listed)


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    shown = set(re.findall(r"(?m)^::: nowbench\.(\w+)$", page))
    assert shown == {*import_module("nowbench").__all__, "plots"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["api.md", "scoring.md", pytest.param("benchmark.md", marks=pytest.mark.real_data), "paths.md"],
)
def test_the_python_example_runs(page, capsys, request):
    if page == "benchmark.md":
        request.getfixturevalue("real_data")
    text = (ROOT / "docs" / page).read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    assert "model_id" in capsys.readouterr().out


def test_ci_runs_the_readmes_test_command():
    readme = (ROOT / "README.md").read_text("utf-8")
    (command,) = [line for line in readme.splitlines() if "pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")
