"""A user's model, ensemble and hooks, written against the release 8736b47."""

from dataclasses import dataclass

import numpy as np

from nowbench import Ensemble, InputError, Model, Nowcast, plots, window_sums


@dataclass(frozen=True)
class Recent(Model):
    """Each missing cell gets the recent mean of its delay."""

    max_delay: int = 4
    history: int = 7

    needs = ("counts", "daily")

    def covers(self, vintage):
        return vintage.counts(self.history).sum(axis=1) > 0

    def nowcast(self, vintage, task, rng):
        rows = self.max_delay + self.history
        if vintage.history < rows or not vintage.published(rows).all():
            raise InputError("it needs a version on every day.")
        cells = vintage.triangle(self.max_delay, rows, tail=False)
        usual = np.nanmean(cells, axis=1, keepdims=True)
        to_come = window_sums((usual * np.isnan(cells)).sum(axis=2), task)
        mean = vintage.known(task) + to_come
        dates = vintage.reference_dates(rows)
        diagnostics = {
            "days": rows * vintage.step,
            "holidays": int(vintage.is_holiday(dates).sum()),
            "newest": str(dates[-1] + np.timedelta64(vintage.step - 1)),
            "weeks": f"{7 // vintage.step} {task.target.delay_steps(vintage.step)} {task.rows}",
            "sizes": f"{len(vintage.to_frame())} {len(vintage.totals)} {len(vintage.populations)}",
        }
        spread = np.sqrt(to_come)[..., None] * (np.array(task.levels) - 0.5)
        return Nowcast(mean[..., None] + spread, mean, diagnostics=diagnostics, notes=("Hello.",))


@dataclass(frozen=True)
class Highest(Ensemble):
    def combine(self, today, past, vintage, task):
        assert today.date == vintage.date and len(today.ids) == len(today.mean)
        return Nowcast(today.quantiles.max(axis=0), today.mean.max(axis=0))


def tables(result, dataset):
    yield "mine", "My table.", result.summary[["model_id", "wis"]].assign(data=dataset.name)


def figures(result, dataset):
    rows = result.summary[result.summary["group"] == "both"]
    yield "mine", "My figure.", plots.scores(rows, styles=plots.Styles.of(result)), rows
