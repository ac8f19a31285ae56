"""A result in a few plain sentences, for the report, the command line and the notebook."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nowbench.analysis import newest
from nowbench.analysis.choice import chosen_variant
from nowbench.analysis.text import decimals, number
from nowbench.core.step import Step
from nowbench.core.task import Target
from nowbench.store.record import EvaluationRecord, RunRecord, scale_text
from nowbench.store.result import OutputFolder
from nowbench_scoring.significance import BETTER, UNCLEAR

SCORE_WORDS = {
    "wis": "WIS",
    "crps": "CRPS",
    "ae_median": "absolute error",
    "se_mean": "squared error",
}
# By how much a coverage may fall short of its level, or exceed it, and still count as right.
TOLERANCES = {95: (0.05, 0.04), 50: (0.1, 0.15)}
NAMED_GROUPS = 3


def ranked(result: OutputFolder, evaluation: EvaluationRecord, group: str) -> pd.DataFrame:
    """A group's summary, best first. Relative skill decides, since tasks may differ."""
    summary, basis = result.summary, evaluation["basis"]
    rows = summary[(summary["evaluation"] == evaluation["name"]) & (summary["group"] == group)]
    return rows[rows[basis].notna()].sort_values(
        [f"pairwise_relative_{basis}", basis], kind="stable"
    )


def leading_evaluation(run: RunRecord) -> EvaluationRecord:
    """Where variants were tuned, only the later dates judge them fairly."""
    names = {each["name"]: each for each in run["evaluations"]}
    is_tuned = {"tuning", "test"} <= names.keys() and names["tuning"]["known_by"]
    return names["test"] if is_tuned else run["evaluations"][0]


def headline(result: OutputFolder) -> list[str]:
    run = result.run
    if run["evaluations"]:
        return list(_of_study(result))
    if newest.is_nowcast(run) and (result.folder / "nowcasts.parquet").exists():
        return list(_of_nowcast(run, newest.nowcast_table(result)))
    return ["There is no result, since every fit failed or was skipped."]


def _of_study(result: OutputFolder) -> Iterator[str]:
    evaluation = leading_evaluation(result.run)
    group, *others = evaluation["groups"]
    rows, name = ranked(result, evaluation, group), _Names(result.run, evaluation)
    if rows.empty:
        yield "No model has a score."
        return
    best, basis = rows.iloc[0], evaluation["basis"]
    score = SCORE_WORDS.get(basis, basis)
    where = f"In the group {group}, " if others else ""
    if evaluation["name"] == "test" and "choices" in result.tables:
        if chosen := chosen_variant(result, group):
            end = next(each["to"] for each in result.run["evaluations"] if each["name"] == "tuning")
            yield f"With the data up to {end}, {name(chosen)} was chosen."
        where = f"On the later dates{f' in the group {group}' * bool(others)}, "

    pairs = _pairs(result, evaluation, group, best["model_id"])
    rivals = [model for model in rows["model_id"][1:] if model in pairs.index]
    if not rivals:
        yield f"{where}{name(best['model_id'])} had a mean {score} of {number(best[basis])}."
        if len(rows) == 1:
            yield "There is no other model to compare it with."
    elif round(pairs["ratio"][rivals[0]], 2) >= 1:
        yield f"{where}{name(best['model_id'])} and {name(rivals[0])} did equally well."
    else:
        shown = dict.fromkeys([rivals[0], *(m for m in rivals if m == evaluation["baseline"])])
        winner = name(best["model_id"])
        gains = " and ".join(f"{_lower(pairs['ratio'][m])} than that of {name(m)}" for m in shown)
        yield f"{where}{winner} did best: its error ({score}) was {gains}."
        if "verdict" in pairs:  # older results lack it
            yield _luck({model: pairs["verdict"][model] for model in shown})
    yield from _coverage(best)
    winners = {own: ranked(result, evaluation, own)["model_id"].head(1).tolist() for own in others}
    if rivals and others and all(own == [best["model_id"]] for own in winners.values()):
        yield (
            f"It was also best in {'the other group' if len(others) == 1 else 'all other groups'}."
        )
    elif rivals and others:
        told = [f"{name(own[0])} in {g}" for g, own in winners.items() if own][:NAMED_GROUPS]
        yield f"Elsewhere, the best was {', '.join(told)}."


def _pairs(
    result: OutputFolder, evaluation: EvaluationRecord, group: str, model: str
) -> pd.DataFrame:
    pairs = result.table("pairwise")
    own = (pairs["evaluation"] == evaluation["name"]) & (pairs["group"] == group)
    own &= (pairs["model_id"] == model) & (pairs.get("score", "wis") == evaluation["basis"])
    return pairs[own].fillna({"ratio": 1}).set_index("other")


def _lower(ratio: float) -> str:
    change = min(abs(1 - ratio), 0.99) if 0 < ratio < 1 else abs(1 - ratio)
    return f"{change:.0%} {'lower' if ratio < 1 else 'higher'}"


def _luck(verdicts: dict[str, object]) -> str:
    kinds = {
        "is too large to be luck": [m for m, v in verdicts.items() if v == BETTER],
        "could be luck": [m for m, v in verdicts.items() if v == UNCLEAR],
        "could be luck, since the study is too short to tell": [
            m for m, v in verdicts.items() if v not in (BETTER, UNCLEAR)
        ],
    }
    said = [f"lead over {' and '.join(own)} {kind}" for kind, own in kinds.items() if own]
    return f"Its {', while its '.join(said)}."


def _coverage(best: pd.Series) -> Iterator[str]:
    for percent, (below, above) in TOLERANCES.items():
        if not np.isnan(share := best[f"coverage_{percent}"]):
            judgement = "about as they should"
            if not -below <= round(share - percent / 100, 2) <= above:
                is_low = share < percent / 100
                judgement = f"so they were {'too narrow' if is_low else 'wider than they need be'}"
            who = best["model_id"]
            yield (
                f"The {percent}% intervals of {who} held {share:.0%} of the final values, "
                f"{judgement}."
            )
            return


class _Names:
    """A model's id. The first time, it says what a baseline or an ensemble is."""

    def __init__(self, run: RunRecord, evaluation: EvaluationRecord) -> None:
        models = {model["id"]: model for model in run["models"]}
        self._unsaid = {}
        for shown, source in evaluation["models"].items():
            if models[source].get("name", "").lower() == "frozen":
                self._unsaid[shown] = "which leaves the reported values uncorrected"
            elif models[source]["kind"] == "ensemble":
                self._unsaid[shown] = "an ensemble, which combines other models' nowcasts"
            elif shown == evaluation["baseline"]:
                self._unsaid[shown] = "the baseline"

    def __call__(self, model: str) -> str:
        return f"{model} ({self._unsaid.pop(model)})" if model in self._unsaid else model


def method(run: RunRecord) -> str:
    """What was compared with what, for a reader who does not know the words."""
    if not run["evaluations"]:
        lag = Step(run["data"]["step"]).text(newest.trend_lag(run))
        final = target_text(run["task"]["target"]).replace(
            "in the newest data", "once all reports are in"
        )
        state = "will still change" if run["data"].get("kind") == "rate" else "are too low"
        return (
            f"The newest values {state}, because some reports are still to come. A nowcast "
            f"estimates {final}. The trend sets each value against that of {lag} before."
        )
    evaluation = leading_evaluation(run)
    final = "the final values that came with them"
    if run["data"]["name"]:
        final = (
            "the final values, which are called the target. Here these are "
            f"{target_text(evaluation['target'])}"
        )
    text = f"The nowcasts were compared with {final}."
    if evaluation["basis"] == "wis":
        text += (
            " The weighted interval score (WIS) measures the error: it grows when an estimate is "
            "far off, and when its intervals are wide. Lower is better."
        )
    return text + f" Scores are {scale_text(evaluation)}." * (evaluation["scale"] != "natural")


def target_text(text: str) -> str:
    target = Target.parse(text)
    if target.delay is not None:
        return f"the values as known {Step(target.unit).text(target.delay)} after their date"
    return (
        f"the values as known on {target.version}"
        if target.version
        else "the values in the newest data"
    )


def _of_nowcast(run: RunRecord, table: pd.DataFrame) -> Iterator[str]:
    rows, step = newest.newest_rows(table, run), Step(run["data"]["step"])
    if rows.empty:
        return
    row, window = rows.iloc[0], run["task"]["window"]
    digits = decimals(table["known"], run["data"].get("kind"))
    (low, high), quantity = newest.interval_levels(run), run["data"].get("quantity", "count")

    def estimate(suffix: str, digits: int, unit: str = "") -> str:
        median, lower, upper = (f"{row[name + suffix]:,.{digits}f}" for name in newest.VALUES[1:])
        return (
            median
            + unit
            + f" ({100 * (high - low):.3g}% interval {lower} to {upper})" * (low < high)
        )

    date = f"{row['target_date']:%Y-%m-%d}"
    period = f"the {step.text(window).removeprefix('1 ')} up to {date}"
    period = date if window == 1 and step is Step.DAY else period
    place = newest.stratum_facts(run, rows, "labels").iloc[0]
    place = f" ({place})" if run["data"]["stratum_columns"] else ""
    so_far = "nothing" if np.isnan(row["known"]) else f"{row['known']:,.{digits}f}"
    unit = "" if quantity in ("count", "rate", "value") else f" {quantity}"
    yield (
        f"For {period}{place}, {row['model_id']} estimates {estimate('', digits, unit)}. "
        f"Reported so far: {so_far}."
    )
    if "median_per_100k" in row and not np.isnan(row["median_per_100k"]):
        rate = estimate("_per_100k", decimals(rows["median_per_100k"][:1], "rate"))
        yield f"Per 100,000 people, that is {rate}."
    if not np.isnan(rising := row["probability_rising"]):
        chance = "over 99%" if rising > 0.99 else "under 1%" if rising < 0.01 else f"{rising:.0%}"
        before = step.text(newest.trend_lag(run))
        yield (
            f"The trend is {row['trend']}: the probability of a rise from {before} before is "
            f"{chance}."
        )
