"""How each model looks, and what it is called, in every figure of a run."""

import copy
import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, Self

import pandas as pd

from nowbench.store.result import OutputFolder

# From the colour-blind-safe schemes of Okabe and Ito and of Paul Tol, without the palest.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"),
    *("#56B4E9", "#999933", "#882255", "#332288", "#663300"),
)
BASELINE_COLOUR = "#8C8C8C"
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
MARKERS = "os^Dv<>pX*h"
MODEL = "model"  # marks the lines that come first in a legend


class Styles:
    """One colour, line style and marker per model. `Styles.of(result)` gives those of its report.

    Parameters
    ----------
    models : list of str
        Their order sets the colours.
    baseline : str, optional
        This model is grey.
    labels : dict, optional
        A footnote for some models, which are then marked like `[1]`.

    Examples
    --------
    >>> nb.plots.Styles(["kit", "frozen"], baseline="frozen").colour("kit")
    '#0072B2'
    """

    def __init__(
        self,
        models: Iterable[str] = (),
        *,
        baseline: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.baseline = baseline
        self._labels = {model: label for model, label in (labels or {}).items() if label}
        self._marks = {t: f"[{i + 1}]" for i, t in enumerate(dict.fromkeys(self._labels.values()))}
        others = dict.fromkeys(model for model in models if model != baseline)
        self._positions: dict[str, int] = {}
        for model in others:
            # Where colours must repeat, "KIT-revised" had best share that of "KIT".
            family = self._positions.get(model.partition("-")[0])
            self._place(model, family if len(others) > len(PALETTE) else None)
        # An evaluation may show a model under another id. The model keeps its style and label.
        self._sources: Mapping[str, str] = {}
        self._sources_by_evaluation: Mapping[str, Mapping[str, str]] = {}

    @classmethod
    def of(cls, result: OutputFolder) -> Self:
        """The styles that the result's own report uses."""
        run = result.run
        labels = {model["id"]: model["label"] for model in run["models"]}
        shown = {each["name"]: each["models"] or {} for each in run["evaluations"]}
        pairs = [pair for sources in shown.values() for pair in sources.items()]
        baselines = [run["baseline"], *(each["baseline"] for each in run["evaluations"])]
        baseline = next(filter(None, baselines), None)
        styles = cls([*(source for _, source in pairs), *labels], baseline=baseline, labels=labels)
        styles._sources = {name: source for name, source in pairs if name not in labels}
        styles._sources_by_evaluation = shown
        return styles

    def within(self, evaluation: str | None) -> Self:
        """The same styles, for the ids that this evaluation shows."""
        styles = copy.copy(self)
        styles._sources = {**self._sources, **self._sources_by_evaluation.get(evaluation or "", {})}
        return styles

    def colour(self, model: str) -> str:
        position = self._position(model)
        return BASELINE_COLOUR if position is None else PALETTE[position % len(PALETTE)]

    def line(self, model: str) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        position = self._position(model)
        return {
            "gid": MODEL,
            "color": self.colour(model),
            "linestyle": DASHES[(position or 0) // len(PALETTE) % len(DASHES)],
            "marker": "x" if position is None else MARKERS[position % len(MARKERS)],
        }

    def label(self, model: str) -> str:
        return self._labels.get(self._sources.get(model, model), "")

    def mark(self, model: str) -> str:
        return self._marks.get(self.label(model), "")

    def name(self, model: str) -> str:
        """The id and its mark, ready to draw."""
        text = f"{plain(model)} {self.mark(model)}".rstrip()
        return f" {text}" if text.startswith("_") else text  # legends skip "_name"

    def footnotes(self, text: str) -> list[str]:
        """The footnotes to the marks in `text`."""
        return [f"{mark} {label}" for label, mark in self._marks.items() if mark in text]

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with a column `label`, if one of its models has a label."""
        labels = table["model_id"].map({m: self.label(m) for m in table["model_id"].unique()})
        return table.assign(label=labels) if labels.fillna("").ne("").any() else table

    def ordered(self, models: Iterable[str]) -> list[str]:
        """Each model once, in the run's order, with the baseline last."""
        position = {model: self._position(model) for model in dict.fromkeys(models)}
        return sorted(position, key=lambda model: (position[model] is None, position[model]))

    def _position(self, model: str) -> int | None:
        source = self._sources.get(model, model)
        if source == self.baseline:
            return None
        return self._positions[source] if source in self._positions else self._place(source, None)

    def _place(self, model: str, beside: int | None) -> int:
        """Give the model the first free position, or the first with the colour of `beside`."""
        taken = set(self._positions.values())
        positions = count() if beside is None else count(beside, len(PALETTE))
        self._positions[model] = next(each for each in positions if each not in taken)
        return self._positions[model]


def plain(text: object, width: int = 26, lines: int = 3) -> str:
    """Text that matplotlib draws as it is: wrapped, and cut in the middle if still too long."""
    whole = " ".join(str(text).split())
    rows = [""]
    for word in re.findall(r"[^ ,:/_-]+[ ,:/_-]*|[ ,:/_-]+", whole):
        for part in textwrap.wrap(word, width, drop_whitespace=False):
            if rows[-1] and len(rows[-1] + part.rstrip()) > width:
                rows.append("")
            rows[-1] += part
    if len(rows) > lines:
        rows[lines - 1 :] = ["…" + whole[1 - width :]]
    return "\n".join(row.rstrip() for row in rows).replace("$", r"\$")
