"""report.html in a real browser."""

import shutil

import pandas as pd
import pytest

import nowbench
from nowbench import Dataset
from nowbench.report.explorer import pack
from support.pages import expect
from support.small_study import reports

pytestmark = pytest.mark.xdist_group("browser")

SCRIPT = "</script><script>document.title='hacked'</script>"
PLACE = "<img src=x onerror=alert(1)>"
MODELS = {"frozen": "frozen", SCRIPT: "kit:max_delay=4", "=1+1": "kit:max_delay=2"}


@pytest.fixture(scope="module")
def result(browser, tmp_path_factory):
    archive = nowbench.load(reports().replace("south", PLACE)).archive
    dataset = Dataset("made up", archive, about="These data are simulated.")
    task = {"start": "2023-02-05", "end": "2023-02-20", "max_horizon": 3}
    return nowbench.replay(dataset, MODELS, **task, out=tmp_path_factory.mktemp("out"), jobs=1)


@pytest.fixture
def page(browser, result, tmp_path):
    """The page alone in a folder, with no network. It must ask for nothing and log no error."""
    path = shutil.copy(result.folder / "report.html", tmp_path / "report.html")
    page = browser.new_page(offline=True)
    seen = []
    page.on("request", lambda request: seen.append(request.url))
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda what: seen.append(str(what)))
    page.goto(path.as_uri())
    expect(page.locator("#chart")).to_have_attribute("data-stratum", "north")
    yield page
    page.close()
    assert [each for each in seen if not each.startswith("data:")] == [path.as_uri()]


def test_the_leaderboard_shows_intervals_and_sorts_by_number(page, result):
    board = page.locator("#leaderboard table").first
    names = board.locator("tbody td:first-child")
    summary = result.summary
    assert names.all_inner_texts() == summary["model_id"].tolist()
    assert f"{summary['relative_wis_upper'][0]:.3f}" in board.locator("tbody tr").first.inner_text()
    for ascending in (True, False):
        board.get_by_role("button", name="Under").click()
        assert (
            names.all_inner_texts()
            == summary.sort_values("underprediction", ascending=ascending)["model_id"].tolist()
        )
    page.get_by_text("Pairwise tests (3)").click()
    expect(page.locator(".pairs tbody tr:visible")).to_have_count(3)


def test_names_stay_text_and_figures_show(page, result):
    assert page.title() == result.run["title"]
    assert page.locator("#stratum option").all_text_contents() == ["north", PLACE]
    assert "These data are simulated." in page.locator("header").inner_text()
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == len(list(result.folder.glob("figures/*.png"))) > 5 and all(widths)
    assert "'=1+1" in (result.folder / "figures" / "main-scores.csv").read_text()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_dragging_shows_the_data_as_known_then(page, result):
    page.select_option("#stratum", index=1)
    expect(page.locator("#chart")).to_have_attribute("data-stratum", PLACE)
    page.get_by_role("checkbox", name="=1+1").uncheck()
    expect(page.locator("#chart .median")).to_have_count(1)
    expect(page.locator("#chart polygon")).to_have_count(2)

    page.locator("#overview").scroll_into_view_if_needed()
    box = page.locator("#overview").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
    page.mouse.down()
    raw = reports().query("place == 'south'")
    for share, date in ((0, "2023-02-05"), (2 / 3, "2023-02-15")):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 20, steps=3)
        expect(page.locator("#shown-date")).to_have_text(date)
        own = result.read("nowcasts", model_id=SCRIPT, place=PLACE, nowcast_date=date)
        rows = [row.split("\t") for row in page.locator("#values tbody tr").all_inner_texts()]
        assert [row[0] for row in rows] == list(
            pd.date_range(end=date, periods=4).astype(str)[::-1]
        )
        for day, known, final, nowcast in rows:
            counts = raw[raw["reference_date"] == day]
            assert float(known) == counts["count"][counts["report_date"] <= date].sum()
            assert float(final) == counts["count"].sum()
            value = own[own["target_date"] == day].set_index("output_type_id")["value"]
            assert nowcast == f"{value[0.5]:g} ({value[0.025]:g} to {value[0.975]:g})"
    page.mouse.up()
    page.locator("#date").press("ArrowRight")
    expect(page.locator("#shown-date")).to_have_text("2023-02-16")


def test_the_page_unpacks_gaps_signs_and_huge_values(page, result):
    values = [[None, -3, 2**40], [7, None, 0]]
    source = (result.folder / "report.html").read_text("utf-8")
    unpack = source[source.index("async function unpack") : source.index("async function choose")]
    unpacked = page.evaluate(
        f"async text => Array.from(await ({unpack})(text, 6, 3, 0), v => isNaN(v) ? null : v)",
        pack(pd.DataFrame(values).to_numpy(float)),
    )
    assert unpacked == [*values[0], *values[1]]
