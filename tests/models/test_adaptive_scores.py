"""`adaptive` must keep its lead on real data. results/adaptive has the full tables."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import nowbench
from nowbench import Task
from nowbench.core.predict import predict
from nowbench.core.truth import truth
from nowbench_models.adaptive import Adaptive
from nowbench_models.baselinenowcast import BaselineNowcast
from nowbench_models.kit import Kit
from nowbench_scoring.rules import wis


def replay(model, dataset, task, start, end, every):
    """The quantiles (strata, dates, horizons, levels) and final values, on every nth day."""
    archive = dataset.archive
    dates = np.arange(np.datetime64(start), np.datetime64(end) + 1, every).astype(dt.date)
    quantiles = np.stack(
        [predict(model, archive, date, task, 0).quantiles for date in dates], axis=1
    )
    days = np.add.outer(
        [archive.as_of(d).last_day for d in dates], archive.step * np.array(task.horizons)
    )
    strata = np.arange(len(archive.strata))[:, None, None]
    return quantiles, truth(archive, task.target, task.window).at(strata, days)


def by_group(dataset, values):
    strata = dataset.archive.strata
    groups = dataset.groups.values()
    return np.array([values[[strata.index(s) for s in group]].mean() for group in groups])


def mean_wis(dataset, task, quantiles, final):
    scores = wis(final.ravel(), quantiles.reshape(final.size, -1), np.array(task.levels))
    return by_group(dataset, scores.reshape(final.shape))


def assert_beats_rivals(dataset, task, *dates):
    own, *rivals = (
        mean_wis(dataset, task, *replay(model, dataset, task, *dates))
        for model in (Adaptive(), Kit(), BaselineNowcast())
    )
    np.testing.assert_array_less(own, np.min(rivals, axis=0))


def test_every_fourth_date_of_the_study_on_40d(german):
    task = replace(german.task, target="40d")
    quantiles, final = replay(Adaptive(), german, task, german.start, german.end, 4)
    np.testing.assert_array_less(mean_wis(german, task, quantiles, final), [82, 10.4, 15.7])
    for level, least, most in [(0, 0.90, 0.99), (2, 0.44, 0.58)]:
        inside = (quantiles[..., level] <= final) & (final <= quantiles[..., -1 - level])
        coverage = by_group(german, inside)
        assert (least <= coverage).all() and (coverage <= most).all()


def test_every_fifth_date_of_the_study_on_the_papers_target(german):
    replayed = replay(Adaptive(), german, german.task, german.start, german.end, 5)
    np.testing.assert_array_less(mean_wis(german, german.task, *replayed), [110, 16.0, 21.5])


@pytest.mark.parametrize("period", [("2021-08-01", "2021-11-15"), ("2022-05-01", "2022-06-29")])
def test_every_fifth_date_before_and_after_the_study(german, period):
    assert_beats_rivals(german, replace(german.task, target="40d"), *period, 5)


@pytest.mark.parametrize(("source", "disease"), [("icosari", "sari"), ("survstat", "influenza")])
def test_two_winters_of_respinow(reference_data, source, disease):
    folder = reference_data / "samples/RESPINOW-Hub/data" / source / disease
    groups = {"national": "location=DE;age_group=00+", "age": "age_group!=00+"}
    dataset = nowbench.load(folder / f"reporting_triangle-{source}-{disease}.csv", groups=groups)
    task = Task(horizons=(0, -1, -2, -3), target="4w")
    assert_beats_rivals(dataset, task, "2023-11-05", "2025-04-27", 7)


def indicator_set(reference_data, name, kind):
    folder = reference_data / "samples/suite"
    cases = folder / f"{name}-lead.parquet"
    return nowbench.load(folder / f"{name}.parquet", cases=cases, kind=kind)


@pytest.mark.parametrize(
    ("name", "start", "end", "target", "most"),
    [
        ("covid-deaths-mx", "2020-12-15", "2021-03-31", "56d", 1.01),
        ("covid-hosp-it", "2021-10-15", "2022-02-11", "42d", 0.97),
    ],
)
def test_cases_help_or_cost_next_to_nothing(reference_data, name, start, end, target, most):
    dataset = indicator_set(reference_data, name, "count")
    task = Task(horizons=range(-14, 0), target=target)
    with_cases, without = (
        mean_wis(dataset, task, *replay(model, dataset, task, start, end, 3))
        for model in (Adaptive(), Adaptive(cases=False))
    )
    np.testing.assert_array_less(with_cases, most * without)


def test_intervals_cover_a_percentage_of_doctor_visits(reference_data):
    dataset = indicator_set(reference_data, "covid-doctor-visits-us", "rate")
    task = Task(horizons=range(-10, -3), target="56d")
    quantiles, final = replay(Adaptive(), dataset, task, "2020-10-01", "2021-01-28", 3)
    assert ((quantiles[..., 0] <= final) & (final <= quantiles[..., -1])).mean() > 0.9
