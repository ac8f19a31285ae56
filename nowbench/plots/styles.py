"""How each model looks, and what it is called, in every figure of a run."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Self

from nowbench.result import Result

# From the colour-blind-safe schemes of Okabe and Ito and of Paul Tol, without the palest.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"),
    *("#56B4E9", "#332288", "#999933", "#882255", "#000000"),
)
BASELINE_COLOUR = "#8C8C8C"
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
MARKERS = "os^Dv<>pX*h"


class Styles:
    """One colour, line style and marker per model, in the order given. The baseline is grey.

    A model with a label, such as "stand-in for ...", is marked `[1]`, and the label is a footnote.
    """

    def __init__(
        self,
        models: Iterable[str],
        *,
        baseline: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.baseline = baseline
        self.labels = {model: label for model, label in (labels or {}).items() if label}
        others = dict.fromkeys(model for model in models if model != baseline)
        self._position = {model: index for index, model in enumerate(others)}
        self._number = {text: i + 1 for i, text in enumerate(dict.fromkeys(self.labels.values()))}

    @classmethod
    def of(cls, result: Result) -> Self:
        """The styles that the result's own report uses."""
        run = result.run
        own = {model["id"]: model["label"] for model in run["models"]}
        shown = [pair for each in run["evaluations"] for pair in (each["models"] or {}).items()]
        labels = own | {name: own[source] for name, source in shown if own.get(source)}
        baselines = [run["baseline"], *(each["baseline"] for each in run["evaluations"])]
        baseline = next(filter(None, baselines), None)
        return cls([*(name for name, _ in shown), *own], baseline=baseline, labels=labels)

    def colour(self, model: str) -> str:
        if model == self.baseline:
            return BASELINE_COLOUR
        return PALETTE[self._index(model) % len(PALETTE)]

    def line(self, model: str) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        index = 0 if model == self.baseline else self._index(model)
        return {
            "color": self.colour(model),
            "linestyle": DASHES[index // len(PALETTE) % len(DASHES)],
            "marker": "x" if model == self.baseline else MARKERS[index % len(MARKERS)],
        }

    def mark(self, model: str) -> str:
        return f"[{self._number[self.labels[model]]}]" if model in self.labels else ""

    def name(self, model: str) -> str:
        """The id and its mark, ready to draw."""
        return f"{plain(model)} {self.mark(model)}" if model in self.labels else plain(model)

    def footnotes(self, models: Iterable[str]) -> list[str]:
        labels = {self.labels[model] for model in models if model in self.labels}
        return [f"[{number}] {text}" for text, number in self._number.items() if text in labels]

    def ordered(self, models: Iterable[str]) -> list[str]:
        return sorted(
            dict.fromkeys(models),
            key=lambda m: (1, 0) if m == self.baseline else (0, self._index(m)),
        )

    def _index(self, model: str) -> int:
        return self._position.setdefault(model, len(self._position))


def plain(text: object, width: int = 26, lines: int = 3) -> str:
    """Text that matplotlib draws as it is, wrapped, and cut in the middle if it is still too long."""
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
