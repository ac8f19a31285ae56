from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError, plots
from nowbench.analysis.tables import band_levels
from nowbench.plots.axes import number
from nowbench.plots.files import file_name
from support.layouts import drawn_texts, flaws
from support.small_study import reports

ODD_NAMES = ["<script>", "=1+1", "../x", "$a_b$", "_hidden", r"$\oops{$"]


@pytest.fixture(scope="module")
def archive():
    return nowbench.load(reports()).archive


def known_sum(table, place, last, window, version):
    dates = table["reference_date"].between(last - pd.Timedelta(days=window - 1), last)
    return table["count"][
        dates & (table["place"] == place) & (table["report_date"] <= version)
    ].sum()


def summary_of(models, seed=0):
    parts = np.random.default_rng(seed).uniform(1, 9, (3, len(models)))
    table = pd.DataFrame(
        dict(zip(["dispersion", "overprediction", "underprediction"], parts, strict=True))
    )
    wis = parts.sum(axis=0)
    return table.assign(
        model_id=models,
        wis=wis,
        ae_median=1.3 * wis,
        relative_wis=wis / 30,
        coverage_50=0.4,
        coverage_95=0.9,
    )


def box_edges(collection):
    return np.array(
        [
            [*path.vertices.min(axis=0), *path.vertices.max(axis=0)]
            for path in collection.get_paths()
        ]
    )


def test_versions_are_the_sums_known_on_each_date(archive):
    table = plots.version_table(archive, ["2023-02-01"], stratum=("south",), window=3, final="2d")
    raw = reports()
    assert table["version"].unique().tolist() == ["as first reported", "2023-02-01", "final"]
    for name, day, value in table.itertuples(index=False):
        version = {"as first reported": day, "final": day + pd.Timedelta(days=2)}.get(name, name)
        assert value == known_sum(raw, "south", day, 3, version)
    assert table.loc[table["version"] == "2023-02-01", "target_date"].max() == pd.Timestamp(
        "2023-02-01"
    )


def test_completeness_is_a_ratio_of_sums_over_dates_seen_at_every_delay(archive):
    table = plots.completeness_table(archive, [0, 3], by=["stratum", "weekday"])
    raw = reports()
    raw = raw[raw["reference_date"] <= raw["report_date"].max() - pd.Timedelta(days=3)]
    delay = (raw["report_date"] - raw["reference_date"]).dt.days
    assert len(table) == 2 * 7 * 2
    for row in table.itertuples():
        own = (raw["place"] == row.stratum) & (raw["reference_date"].dt.day_name() == row.weekday)
        assert row.share == pytest.approx(
            raw["count"][own & (delay <= row.delay)].sum() / raw["count"][own].sum()
        )


def test_bands_come_from_quantiles_else_samples_else_a_point():
    rows = [("q", "quantile", p, 100 * p) for p in (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)]
    rows += [("q", "mean", np.nan, 77), ("point", "mean", np.nan, 8)]
    rows += [("drawn", "sample", i, 2.0 * i) for i in range(101)]
    long = pd.DataFrame(rows, columns=["model_id", "output_type", "output_type_id", "value"])
    table = plots.band_table(long).set_index("model_id")
    assert list(table) == ["q0.05", "q0.25", "q0.5", "q0.75", "q0.95"]
    expected = [[5, 25, 50, 75, 95], [np.nan, np.nan, 8, np.nan, np.nan], [10, 50, 100, 150, 190]]
    np.testing.assert_allclose(table, expected)
    assert band_levels([0.3, 0.5, 0.6]) == [0.5]


def test_ranks_give_ties_the_best_rank_and_skip_lone_models():
    wis = {1: [1, 1, 5], 2: [3, 2, np.nan], 3: [4, np.nan, np.nan]}
    scores = pd.DataFrame(
        [
            (task, model, value)
            for task, own in wis.items()
            for model, value in zip("abc", own, strict=True)
        ],
        columns=["horizon", "model_id", "wis"],
    )
    table = plots.rank_table(scores)
    assert table.to_numpy().tolist() == [["a", 0, 1], ["a", 1, 1], ["b", 1, 2], ["c", 0, 1]]
    (means,) = plots.ranks(table).axes[0].lines
    assert means.get_xdata().tolist() == [1, 0.5, 0]


def test_the_parts_are_stacked_beside_the_right_name_and_a_far_bar_is_cut():
    summary = summary_of(list("abcd"))
    summary.loc[0, ["underprediction", "wis"]] += 1000
    ax = plots.scores(summary).axes[0]
    order = summary.sort_values("wis")
    assert [label.get_text() for label in ax.get_yticklabels()] == order["model_id"].tolist()
    over, spread, under = (box_edges(c) for c in ax.collections[1:] if c.get_paths())
    np.testing.assert_allclose(over[:3, 2], order["overprediction"][:3])
    np.testing.assert_allclose((spread[:, 2] - spread[:, 0])[:3], order["dispersion"][:3])
    np.testing.assert_allclose(under[:3, 2], order["wis"][:3])
    assert under[3, 2] < ax.get_xlim()[1] < 100
    assert ax.texts[3].get_text() == f"{summary['wis'][0]:,.0f}"


def test_the_matrix_shows_row_over_column():
    pairs = pd.DataFrame(
        {"model_id": ["b", "a"], "other": ["a", "b"], "ratio": [4, 0.25], "p_holm": 0.01}
    )
    ax = plots.pairwise(pairs).axes[0]
    assert ax.get_yticklabels()[0].get_text() == "a  (1)"
    assert {text.get_position(): text.get_text() for text in ax.texts} == {
        (1, 0): "0.25",
        (0, 1): "4.00",
    }
    assert len(ax.lines[0].get_xdata()) == 2
    assert not plots.pairwise(pairs.assign(p_holm=0.2)).axes[0].lines


def test_a_parameter_has_a_line_per_other_setting():
    table = pd.DataFrame({"delay": [40, 20, 40, 20], "tail": list("xxyy"), "wis": [1.0, 2, 3, 4]})
    lines = plots.by_parameter(table, parameter="delay", others=["tail"]).axes[0].lines
    assert {line.get_label(): line.get_xydata().tolist() for line in lines} == {
        "tail=x": [[20, 2], [40, 1]],
        "tail=y": [[20, 4], [40, 3]],
    }


def test_a_model_keeps_its_look_and_no_two_share_one():
    models = [f"m{i}" for i in range(35)]
    styles = plots.Styles(models, baseline="m0")
    assert len({str(styles.line(model)) for model in models}) == 35
    table = pd.DataFrame({"model_id": ["m7", "m3"], "horizon": 0, "wis": 1.0})
    lines = plots.by_horizon(table, styles=styles).axes[0].lines
    assert {line.get_label(): line.get_color() for line in lines} == {
        m: styles.colour(m) for m in ("m3", "m7")
    }


def test_odd_names_are_drawn_as_they_are_with_their_label():
    styles = plots.Styles(ODD_NAMES, labels={"../x": "Stands in for $y$."})
    table = pd.DataFrame({"model_id": ODD_NAMES, "horizon": 0, "wis": 1.0})
    figure = plots.by_horizon(table, styles=styles)
    shown = [text._preprocess_math(text.get_text()) for text, _ in drawn_texts(figure)]
    assert not any(is_math for _, is_math in shown)
    expected = {*ODD_NAMES, "../x [1]", "[1] Stands in for $y$."} - {"../x"}
    assert expected <= {text.strip() for text, _ in shown}
    names = [file_name(name) for name in [*ODD_NAMES, "x", "X", "", "figure-01"]]
    assert len(set(names)) == len(names) and names[-1] == "figure-01"
    assert all(name.replace("-", "").replace("_", "").isalnum() for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 32])
def test_nothing_overlaps_or_is_clipped(count):
    models = [
        f"kit:max_delay={20 + i},history=100,tail=hub" if i % 2 else f"m{i}" for i in range(count)
    ]
    summary = summary_of(models)
    dates = pd.DataFrame({"nowcast_date": pd.date_range("2021-12-20", periods=count * 20)})
    pairs = summary.merge(
        summary[["model_id", "wis"]].set_axis(["other", "theirs"], axis=1), how="cross"
    )
    for figure in (
        plots.scores(summary),
        plots.relative_wis(summary),
        plots.coverage(summary),
        plots.by_date(summary.merge(dates, how="cross"), log=True),
        plots.pairwise(pairs.assign(ratio=pairs["wis"] / pairs["theirs"])),
    ):
        assert flaws(figure) == []


def test_the_check_of_layouts_finds_flaws():
    figure = plots.coverage(summary_of(["a"]))
    for x in (0.5, 0.5, 0.99):
        figure.text(x, 0.5, "stray text")
    assert {"clipped: stray text", "overlap: stray text and stray text"} <= set(flaws(figure))


def test_several_groups_in_one_plot_are_refused(archive):
    summary = pd.concat([summary_of(["a"]), summary_of(["a"])]).assign(horizon=0)
    for plot in (plots.scores, plots.by_horizon):
        with pytest.raises(InputError, match="one row per model_id"):
            plot(summary)
    with pytest.raises(InputError, match="Expected a stratum"):
        plots.version_table(archive, [])


def test_numbers_are_short():
    values = [0, 0.012345, 22, 99.96, 1572.7, 123456, 999_900, 3.84e6]
    assert list(map(number, values)) == [
        "0",
        "0.0123",
        "22.0",
        "100",
        "1,573",
        "123k",
        "1M",
        "3.84M",
    ]


@pytest.mark.parametrize(
    ("frequency", "labels"),
    [
        ("YE", ["2020", "2021", "2022", "2023"]),
        ("QE", ["Q1\n2023", "Q2", "Q3", "Q4"]),
        ("ME", ["Sep\n2023", "Oct", "Nov", "Dec"]),
    ],
)
def test_a_month_quarter_or_year_stands_above_its_own_name(frequency, labels):
    dates = pd.date_range(end="2023-12-31", periods=4, freq=frequency)
    figure = plots.versions(pd.DataFrame({"version": "final", "target_date": dates, "value": 1}))
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert [label.get_text() for label in ax.get_xticklabels()] == labels
    assert list(ax.get_xticks()) == list(ax.lines[0].get_xdata())


@pytest.mark.slow
@pytest.mark.parametrize("width", [1.8, 7.2])
@pytest.mark.parametrize("days", [2, 6, 45, 160, 700, 8000])
def test_date_labels_name_their_day_and_stay_apart(days, width):
    dates = pd.date_range(end="2024-02-03", periods=days)
    table = pd.DataFrame({"version": "final", "target_date": dates, "value": 1})
    figure = plots.compose([[("", partial(plots.versions, table))]], width=width)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    labels = ax.get_xticklabels()
    assert len(labels) >= 2
    for left, right in pairwise(labels):
        assert left.get_window_extent().x1 < right.get_window_extent().x0
    year = None  # a label without a year has that of the label before it
    for label, position in zip(labels, ax.get_xticks(), strict=True):
        name, _, own_year = label.get_text().partition("\n")
        year = own_year or year
        assert pd.Timestamp(f"{name} {year}") == pd.Timestamp(position, unit="D")
