"""One date's nowcast as people read it: the known value, the median, the interval and the trend."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench.analysis.tables import band_levels, band_table, band_values
from nowbench.core.paths import at_shares
from nowbench.core.step import Step, to_days
from nowbench.store.record import RunRecord
from nowbench.store.result import OutputFolder, parts
from nowbench_scoring.table import Nowcasts, row_codes

# Pairs of levels that fill the unit square evenly: a Fibonacci lattice.
POINTS, STRIDE = 233, 144
TRENDS = {
    0.9: "rising",
    2 / 3: "probably rising",
    1 / 3: "unclear",
    0.1: "probably falling",
    0: "falling",
}
VALUES = ("known", "median", "lower", "upper")
VALUES_AT_ONCE = 1_000_000  # bounds the working memory in which draws are compared


def is_nowcast(run: RunRecord) -> bool:
    return run["name"] == "nowcast" and not run["evaluations"]


def trend_lag(run: RunRecord) -> int:
    """A value is set against that of a week before, or of the window before if that is longer."""
    week, window = Step(run["data"]["step"]).per_week, run["task"]["window"]
    return -(-window // week) * week


def interval_levels(run: RunRecord) -> tuple[float, float]:
    """The ends of the interval nearest to 95%. Both are 0.5 if the levels have none."""
    levels = band_levels(run["task"]["levels"])
    return levels[0], levels[-1]


def nowcast_table(result: OutputFolder) -> pd.DataFrame:
    """One row for each model, stratum and target date, in rising order of the dates."""
    run, strata = result.run, result.run["data"]["stratum_columns"]
    if not is_nowcast(run):
        raise InputError("This result is no single nowcast. Use its `summary` or its `nowcasts`.")
    nowcasts = _read_nowcasts(result)
    low, high = interval_levels(run)
    lower, median, upper = band_values(nowcasts, [low, 0.5, high]).T
    labels = {name: nowcasts.keys[name].astype(str) for name in ("model_id", *strata)}
    table = pd.DataFrame(
        labels | {name: nowcasts.keys[name] for name in ("target_date", "horizon")}
    )
    known = _known_at(result.table("known"), _keys(table, strata), strata)
    table = table.assign(known=known, median=median, lower=lower, upper=upper)
    rising = _probability_rising(result, nowcasts, table)
    rising[_lacks_a_part(result, table)] = np.nan
    table["probability_rising"] = rising
    table["trend"] = np.select([rising >= least for least in TRENDS], list(TRENDS.values()), "")

    people = stratum_facts(run, table, "populations")
    if people.notna().any() and run["data"].get("kind") == "count":
        for name in VALUES:
            table[f"{name}_per_100k"] = table[name] / people.astype(float) * 100_000
    order = row_codes(nowcasts.keys, ["model_id", *strata])[0]
    return table.iloc[np.lexsort((table["horizon"], order))].reset_index(drop=True)


def _joint_models(run: RunRecord) -> list[str]:
    """Return the models whose draws are paths over the horizons, and so can show a trend."""
    return [model["id"] for model in run["models"] if model.get("joint") not in (None, "none")]


def _read_without_draws(result: OutputFolder) -> pd.DataFrame:
    """Return the long table of quantiles and points. Models that were run always have quantiles."""
    return result.read("nowcasts", output_type=["quantile", "mean", "median"])


def _read_nowcasts(result: OutputFolder) -> Nowcasts:
    """Return the stored nowcasts, with their draws only if the trend needs them.

    The long table of all draws may not fit into memory, so it is read a row group at a time.
    """
    if not _joint_models(result.run):
        return Nowcasts.from_frame(_read_without_draws(result))
    return Nowcasts.concat([Nowcasts.from_frame(part) for part in parts(result, "nowcasts")])


def stratum_facts(run: RunRecord, table: pd.DataFrame, name: str) -> pd.Series:
    """For each row, its stratum's entry among the record's `labels` or `populations`."""
    data: Any = run["data"]
    strata = list(map(tuple, data["strata"]))
    usual = (
        [", ".join(own) or "all" for own in strata] if name == "labels" else [None] * len(strata)
    )
    facts = dict(zip(strata, data.get(name, usual), strict=True))
    rows = table[data["stratum_columns"]].to_numpy(object)
    return pd.Series([facts.get(tuple(row)) for row in rows], table.index)


def _keys(table: pd.DataFrame, columns: list[str], days: np.ndarray | None = None) -> list[Any]:
    """Each row's values in these columns, and its target date or else its one of the `days`."""
    days = to_days(table["target_date"]) if days is None else days
    return list(zip(*(table[name].tolist() for name in columns), days.tolist(), strict=True))


def _known_at(known: pd.DataFrame, keys: list[Any], strata: list[str]) -> np.ndarray:
    values = dict(zip(_keys(known, strata), known["known"].tolist(), strict=True))
    return np.array([values.get(key, np.nan) for key in keys], float)


def _probability_rising(
    result: OutputFolder, nowcasts: Nowcasts, table: pd.DataFrame
) -> np.ndarray:
    """Return the probability that each row's final value exceeds that of `trend_lag` steps before.

    A tie counts half. Joint paths give it directly. Otherwise the two errors are taken as
    independent, which leans toward 50%. It is NaN if the earlier value is neither nowcast nor
    settled.
    """
    run = result.run
    strata = run["data"]["stratum_columns"]
    days = Step(run["data"]["step"]).shift(to_days(table["target_date"]), -trend_lag(run))
    series = ["model_id", *strata]
    position = {key: row for row, key in enumerate(_keys(table, series))}
    earlier_row = np.array([position.get(key, -1) for key in _keys(table, series, days)])
    settled = np.full(len(table), np.nan)
    if "history" in result.tables:
        history = result.table("history")
        is_settled = history["settled"].astype(bool)
        settled = _known_at(history[is_settled], _keys(table, strata, days), strata)

    rising = np.full(len(table), np.nan)
    if len(nowcasts.levels) > 1:
        shares = (np.arange(POINTS) + 0.5) / POINTS
        levels = nowcasts.levels.tolist()
        values = at_shares(nowcasts.quantiles[:, None], levels, shares[None, None])[:, 0]
        independent = values[:, np.arange(POINTS) * STRIDE % POINTS]
        rising = _share_above(values, independent, earlier_row, settled)
    if nowcasts.samples is not None:
        is_joint = table["model_id"].isin(_joint_models(run))
        by_paths = _share_above(nowcasts.samples, nowcasts.samples, earlier_row, settled)
        rising = np.where(is_joint & ~np.isnan(by_paths), by_paths, rising)
    return rising


def _lacks_a_part(result: OutputFolder, table: pd.DataFrame) -> np.ndarray:
    """Return which rows are of a total that lacks a part, on their date or the one compared."""
    run = result.run
    strata = run["data"]["stratum_columns"]
    is_total = table[strata].eq("total").any(axis=1).to_numpy()
    if not is_total.any() or "history" not in result.tables:
        return np.zeros(len(table), bool)
    known = result.table("known")
    nowcast = set(_keys(table, strata))
    is_unknown = known["known"].isna()
    is_missed = is_unknown & known["target_date"].isin(known["target_date"][~is_unknown])
    if {key[:-1] for key in _keys(known[is_missed], strata)} - {key[:-1] for key in nowcast}:
        return is_total  # a part has ended

    with_values: dict[int, set[Any]] = defaultdict(set)  # the strata, by day
    for key in nowcast.union(_keys(result.table("history"), strata)):
        with_values[key[-1]].add(key[:-1])
    days = to_days(table["target_date"][is_total])
    earlier = Step(run["data"]["step"]).shift(days, -trend_lag(run))
    differs = np.zeros(len(table), bool)
    differs[is_total] = [
        with_values[now] != with_values[then]
        for now, then in zip(days.tolist(), earlier.tolist(), strict=True)
    ]
    return differs


def _share_above(
    now: np.ndarray, then: np.ndarray, earlier_row: np.ndarray, settled: np.ndarray
) -> np.ndarray:
    """Return the share of each row's draws that exceed the earlier value, with ties counting half.

    `now` and `then` are (rows, draws). The earlier value is the same draw in the `earlier_row` of
    `then`. Where that is -1, it is the row's `settled` value.
    """
    shares = np.empty(len(now))
    rows_at_once = max(VALUES_AT_ONCE // now.shape[1], 1)
    for start in range(0, len(now), rows_at_once):
        rows = slice(start, start + rows_at_once)
        has_row = earlier_row[rows, None] >= 0
        earlier = np.where(has_row, then[earlier_row[rows]], settled[rows, None])
        direction = np.sign((now[rows] - earlier).round(9))
        shares[rows] = (1 + direction.mean(axis=1)) / 2
    return shares


def newest_rows(table: pd.DataFrame, run: RunRecord) -> pd.DataFrame:
    """The main model's newest date that is no forecast, for each stratum from the largest down."""
    models = list(table["model_id"].unique())
    main = next((model for model in models if model != run["baseline"]), models[0])
    own = table[(table["model_id"] == main) & table["median"].notna()]
    own = own[own["horizon"] <= max(own["horizon"].min(), 0)]
    strata = run["data"]["stratum_columns"]
    own = own.drop_duplicates(["model_id", *strata], keep="last")
    is_total = own[strata].eq("total").all(axis=1).to_numpy()
    return own.iloc[np.lexsort((-sizes(own["median"], run), ~is_total))]


def sizes(values: pd.Series, run: RunRecord) -> pd.Series:
    """What strata are ordered by. A high rate is no large stratum, so rates keep their order."""
    return values.fillna(0) * (run["data"].get("kind") != "rate")


def band_rows(result: OutputFolder, strata: list[tuple[str, ...]]) -> pd.DataFrame:
    """A table for `plots.bands`: these strata's nowcasts, and the data that lead up to them."""
    columns = result.run["data"]["stratum_columns"]
    history = result.table("history" if "history" in result.tables else "known")
    bands = band_table(_read_without_draws(result)).astype(dict.fromkeys(columns, str))
    table = pd.concat([bands, history], ignore_index=True)
    place = {stratum: index for index, stratum in enumerate(strata)}
    order = np.array([place.get(tuple(row), -1) for row in table[columns].to_numpy(object)])
    table = table.iloc[np.argsort(order, kind="stable")[(order < 0).sum() :]]
    return table.assign(stratum=stratum_facts(result.run, table, "labels"))
