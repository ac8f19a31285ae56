"""Each page opens with its answer, on a desktop and on a phone."""

import json

import pytest

import nowbench
from support.pages import expect
from support.small_study import reports

pytestmark = pytest.mark.xdist_group("browser")

ANSWERS = {"study": "did best", "nowcast": "The trend is", "description": "delay"}
HEIGHT = 800


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("pages"), nowbench.load(reports())
    models = ["frozen", "kit:max_delay=4"]
    dates = {"start": "2023-02-05", "end": "2023-02-12", "max_horizon": 3}
    nowbench.replay(data, models, **dates, out=folder / "study", jobs=1)
    nowbench.nowcast(data, models[1], out=folder / "nowcast", jobs=1)
    nowbench.describe(data, out=folder / "description")
    return folder


@pytest.mark.parametrize("width", [1200, 390])
@pytest.mark.parametrize("name", ANSWERS)
def test_the_answer_comes_first_and_the_picture_shows_values(browser, folder, name, width):
    page = browser.new_page(viewport={"width": width, "height": HEIGHT})
    page.goto((folder / name / "report.html").as_uri())
    answer = page.get_by_text(ANSWERS[name]).first.bounding_box()
    picture = page.locator("figure img").first
    assert answer["y"] < min(HEIGHT, picture.bounding_box()["y"])
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    marks = json.loads(page.locator("figure img + script").first.text_content())
    picture.scroll_into_view_if_needed()
    box, (x, y, _) = picture.bounding_box(), marks[-1]
    picture.hover(position={"x": x * box["width"] / 1000, "y": y * box["height"] / 1000})
    expect(page.locator("#tip")).to_be_visible()
    assert page.locator("#tip").text_content() in [text for _, _, text in marks]
    page.close()


def test_a_phone_shows_the_leaderboards_main_columns_without_scrolling(browser, folder):
    page = browser.new_page(viewport={"width": 390, "height": HEIGHT})
    page.goto((folder / "study" / "report.html").as_uri())
    headings = page.locator("#leaderboard table").first.locator("th:visible")
    assert "Rel. WIS" in " ".join(headings.all_inner_texts())
    last = headings.last.bounding_box()
    assert last["x"] + last["width"] <= 390
    page.close()
