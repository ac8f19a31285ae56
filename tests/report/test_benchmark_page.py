"""A benchmark's page in a real browser."""

import pandas as pd
import pytest

import nowbench
from support.pages import expect
from support.small_study import write_manifest

pytestmark = pytest.mark.xdist_group("browser")
SCRIPT = "</script><b>mine"


def test_the_page_ranks_the_models_and_leads_to_the_teams(browser, tmp_path):
    plain = write_manifest(tmp_path / "plain.toml", top='place = "<Somewhere>"\nsnapshots = false')
    nowcasts = nowbench.replay(plain, {"Team": "sz"}, max_horizon=5, start="2023-02-01").nowcasts
    nowcasts.to_parquet(tmp_path / "team.parquet")
    task = 'target = "4d"\n[teams]\npath = "team.parquet"'
    sets = [plain, write_manifest(tmp_path / "with teams.toml", task=task)]
    models = {SCRIPT: "kit:max_delay=2", "kit": "kit"}
    result = nowbench.benchmark(models, sets, field="none", out=tmp_path / "out")
    assert not [text for text in result.run["warnings"] if "figure" in text]
    one, other = (
        rows.iloc[:, 1:-1].reset_index(drop=True) for _, rows in result.datasets.groupby("dataset")
    )
    pd.testing.assert_frame_equal(one, other)

    page, seen = browser.new_page(offline=True, viewport={"width": 400, "height": 800}), []
    page.on("request", lambda request: seen.append(request.url))
    for event in ("pageerror", "console"):
        page.on(event, lambda what: seen.append(str(what)))
    page.goto((result.folder / "report.html").as_uri())
    assert [each for each in seen if not each.startswith("data:")] == [page.url]
    expect(page.locator("#leaderboard td.model")).to_have_text(["kit", SCRIPT, "frozen"])
    expect(page.locator("header")).to_contain_text("This leaderboard is partial")
    expect(page.locator(".lead")).to_contain_text(f"{SCRIPT} is number 2 of 3")
    expect(page.locator("#tuning")).to_contain_text(f"cannot know what {SCRIPT} was tuned on")
    expect(page.locator(".card").first).to_contain_text("Rebuilt from one final file")
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 4 + 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 400

    page.get_by_role("link", name="with teams").click()
    row = page.locator("#leaderboard tr", has_text="Team").first
    expect(row.locator("td").nth(1)).to_have_text("48")
    expect(page.locator("#leaderboard")).to_contain_text("outside the benchmark's ranking")
