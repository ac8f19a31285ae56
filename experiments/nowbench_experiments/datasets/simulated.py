"""The data set `simulated`: seeded hospital admissions with the quirks of real reporting."""

import datetime as dt
from dataclasses import replace

import numpy as np

from nowbench import Archive, Dataset, InputError, Target, Task
from nowbench.core.step import Step, from_day, from_days, to_day, to_days, weekday
from nowbench.core.version import Version

START = dt.date(2024, 1, 1)
MAX_DELAY = 60
HOLIDAYS = ((1, 1), (5, 1), (7, 15), (10, 3), (12, 25), (12, 26))  # month and day
REFERENCE_WEEKDAY = np.array([1.0, 1.25, 1.25, 1.15, 1.1, 0.75, 0.5])
REPORT_WEEKDAY = np.array([0.75, 1.2, 1.2, 1.15, 1.1, 0.8, 0.35])
CORRECTION_RATE = 0.003  # daily chance that a report of the last two weeks is withdrawn
TOTAL = ("total",)
# Changes of habit, in days since START. They fall within the default nowcast dates.
WEEKENDS_STOP = 235  # region 2 no longer reports on Saturdays and Sundays
SKIPPING_STARTS, SKIP_CHANCE = 250, 0.25  # region 3 skips days at random
OUTAGE = slice(280, 289)  # region 4 reports nothing, then releases its backlog at once


def load() -> Dataset:
    archive = simulate()
    regions = tuple(stratum for stratum in archive.strata if stratum != TOTAL)
    return Dataset(
        name="simulated",
        archive=archive,
        groups={"total": (TOTAL,), "regions": regions},
        task=Task(window=7, horizons=tuple(range(0, -15, -1)), target=Target(delay=40)),
        start=START + dt.timedelta(210),
        end=START + dt.timedelta(329),
        quantity="admissions",
        about="These data are simulated. They describe no real place or disease.",
    )


def simulate(*, regions: int = 6, days: int = 400, seed: int = 1) -> Archive:
    """Daily admissions and cases in regions of very different sizes, and in their total."""
    if min(regions, days) < 1:
        raise InputError(f"Expected at least one region and one day, got {regions} and {days}.")
    rng = np.random.default_rng(seed)
    day = to_day(START) + np.arange(days)
    years = range(START.year, from_day(day[-1]).year + 2)
    holidays = frozenset(dt.date(year, *date) for year in years for date in HOLIDAYS)
    like_weekday = np.where(np.isin(day, to_days(sorted(holidays))), 6, weekday(from_days(day)))

    population = np.round(np.geomspace(12e6, 6e4, regions), -3)
    expected = population[:, None] * epidemic_waves(regions, days, rng)
    cases = rng.poisson(expected * REFERENCE_WEEKDAY[like_weekday])
    severity = 0.05 * np.exp(0.25 * np.sin(np.arange(days) / 70))
    admissions = rng.binomial(cases, severity)

    width = len(str(regions))
    strata = (*((f"region {i + 1:0{width}}",) for i in range(regions)), TOTAL)
    hazard = admission_hazard(regions, days, rng)
    case_hazard = np.full((regions, days), 0.7), np.ones(5)
    effect = REPORT_WEEKDAY[like_weekday] * rng.lognormal(0, 0.15, (regions, days))
    sends = sending_days(regions, days, seed)
    admitted = report(admissions, *hazard, effect, sends, rng)
    infected = report(cases, *case_hazard, effect, sends, rng)
    return replace(
        Archive(("region",), strata, Step.DAY, admitted),
        covariates={"cases": Archive(("region",), strata, Step.DAY, infected)},
        holidays=dict.fromkeys(strata, holidays),
        populations=dict(zip(strata, [*population, population.sum()], strict=True)),
        totals=((TOTAL, strata[:-1]),),
    )


def epidemic_waves(regions: int, days: int, rng: np.random.Generator) -> np.ndarray:
    """Cases per person and day: a wave about every four months, a little shifted by region."""
    rate = np.full((regions, days), 4e-5)
    for peak in np.arange(50, days + 60, 115):
        centre = peak + rng.normal(0, 8) + rng.normal(0, 6, (regions, 1))
        height = 4e-4 * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.2, (regions, 1))
        rate += height * np.exp(-0.5 * ((np.arange(days) - centre) / rng.uniform(14, 24)) ** 2)
    return rate


def admission_hazard(
    regions: int, days: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A speed that drifts, (regions, days), and a shape that falls into a long tail, (delays,)."""
    phase = rng.uniform(0, 2 * np.pi, (regions, 1))
    drift = 0.2 * np.sin(np.arange(days) / 45 + phase) + 0.15 * np.sin(np.arange(days) / 80)
    speed = rng.uniform(0.22, 0.4, (regions, 1)) * np.exp(drift)
    return speed, 0.12 + 0.88 * np.exp(-np.arange(MAX_DELAY + 1) / 4)


def sending_days(regions: int, days: int, seed: int) -> np.ndarray:
    """On which days each region passes its reports on. Shape (regions, days)."""
    day = np.arange(days)
    weekend = weekday(from_days(to_day(START) + day)) >= 5
    skipped = np.random.default_rng([seed, 1]).random(days) < SKIP_CHANCE
    sends = np.ones((max(regions, 4), days), dtype=bool)
    sends[1] = ~weekend | (day < WEEKENDS_STOP)
    sends[2] = ~skipped | (day < SKIPPING_STARTS)
    sends[3, OUTAGE] = False
    return sends[:regions]


def report(
    events: np.ndarray,
    speed: np.ndarray,
    shape: np.ndarray,
    effect: np.ndarray,
    sends: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Version, ...]:
    """Publish `events` (regions, days) day by day; the last stratum is the total.

    An event still pending is reported at the rate speed[reference day] * shape[delay] *
    effect[report day], and for certain at the last delay. It is published on the next day on
    which its region `sends`.
    """
    pending, known, versions = events.copy(), np.zeros_like(events), []
    published, last_sent = np.zeros_like(events), np.zeros(len(events), dtype=int)
    for today in range(events.shape[1]):
        rows = np.arange(max(today - len(shape) + 1, 0), today + 1)
        delay = today - rows
        chance = -np.expm1(-speed[:, rows] * shape[delay] * effect[:, [today]])
        arrived = rng.binomial(pending[:, rows], np.where(delay == len(shape) - 1, 1, chance))
        withdrawn = rng.binomial(known[:, rows], CORRECTION_RATE * (delay <= 14))
        pending[:, rows] -= arrived
        known[:, rows] += arrived - withdrawn
        recent = slice(max(last_sent.min() - len(shape) + 1, 0), today + 1)
        change = (known[:, recent] - published[:, recent]) * sends[:, [today]]
        published[:, recent] += change
        last_sent[sends[:, today]] = today
        change = np.vstack([change, change.sum(axis=0)])
        stratum, column = np.nonzero((change != 0) | (today == 0))
        reference = to_day(START) + recent.start + column
        versions.append(Version(to_day(START) + today, stratum, reference, change[stratum, column]))
    return tuple(versions)
