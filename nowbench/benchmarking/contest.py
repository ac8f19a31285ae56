"""One data set of a benchmark: its experiment, its fingerprints, and each model's scores on it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import nowbench
from nowbench._support.disk_cache import digest
from nowbench._support.errors import InputError
from nowbench._support.toml_files import Section
from nowbench.benchmarking.field import Field, Fingerprints
from nowbench.benchmarking.folder import DatasetRecord
from nowbench.catalog import specs
from nowbench.catalog.manifests import Manifest
from nowbench.catalog.specs import Spec
from nowbench.core.dataset import Dataset
from nowbench.core.step import to_days
from nowbench.core.task import Task
from nowbench.core.truth import truth
from nowbench.store.result import OutputFolder
from nowbench.study import defaults
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.experiment_file import SUBMISSION_KEYS, read_submissions, within
from nowbench.study.plan import plan
from nowbench.study.settings import log_offsets
from nowbench_scoring.ranking import MEANS, filled_means

BASELINE = "frozen"
TEAM_LABEL = "A team's real-time nowcasts. They stand outside the benchmark's ranking."


def entrants(named: Sequence[Spec], field: Field) -> list[Spec]:
    """Return the models that run everywhere: the baseline, the named ones and their members."""
    for spec in named:
        has_built_in_id = spec.id in (BASELINE, *field.model_ids)
        is_another_model = spec.name != spec.id or spec.given
        if has_built_in_id and is_another_model:
            raise InputError(f"The id '{spec.id}' belongs to a built-in model. Choose another.")
    ids = [spec.id for spec in named]
    default_members = tuple(
        spec.id for spec in named if not spec.is_ensemble and spec.id != BASELINE
    )
    available = {BASELINE, *field.model_ids, *ids}
    chosen = [s.with_members(default_members, available) if s.is_ensemble else s for s in named]
    members = [member for spec in chosen if spec.is_ensemble for member in spec.model.members]
    implied = [specs.one(name) for name in dict.fromkeys([BASELINE, *members]) if name not in ids]
    return implied + chosen


@dataclass(frozen=True, eq=False)
class Contest:
    """A data set with its fixed task. `stored` holds the scores of the models that need not run."""

    manifest: Manifest
    experiment: Experiment
    fingerprints: Fingerprints
    stored: pd.DataFrame

    @classmethod
    def planned(
        cls,
        manifest: Manifest,
        dataset: Dataset,
        models: Sequence[Spec],
        others: Collection[str],
        field: Field | None,
        *,
        teams: bool,
        seed: int | None,
    ) -> "Contest":
        """Return the contest of `models` on a data set, with its teams' nowcasts if `teams`.

        The `others` take their scores from the `field`, and run only where it has none.
        """
        if dataset.groups:
            dataset = replace(dataset, groups={"all": dataset.archive.strata, **dataset.groups})
        plain = replace(dataset, task=Task())  # only the manifest sets the task
        task = defaults.choose_task(plain, None, manifest.task)
        dates = defaults.choose_dates(plain, task.target, manifest.when)
        # Teams may have given other dates, horizons and levels too.
        main = Evaluation(horizons=task.horizons, levels=task.levels, dates=dates)
        experiment = Experiment(
            name="benchmark",
            title=f"Benchmark on {manifest.name}",
            dataset=dataset,
            task=task,
            dates=dates,
            evaluations=(main, replace(main, name="log", scale="log", has_figures=False)),
            baseline=BASELINE,
        )
        fingerprints = _fingerprints(experiment, dataset)
        stored = field.stored(fingerprints) if field else pd.DataFrame(columns=["model_id"])
        stored = stored[stored["model_id"].isin(others)]
        unscored = (specs.one(name) for name in others if name not in set(stored["model_id"]))
        experiment = replace(experiment, specs=(*models, *unscored))
        if teams and manifest.teams.content:
            experiment = _with_teams(experiment, manifest)
        return cls(manifest, plan(experiment, seed), fingerprints, stored)

    def scores(self, result: OutputFolder) -> pd.DataFrame:
        """Return the rows of tables/scores.csv, given the experiment's result."""
        models = [spec.id for spec in self.experiment.specs]
        keys = ["nowcast_date", "target_date", *self.experiment.stratum_columns]
        seconds = result.table("fits").groupby("model_id")["seconds"].sum()
        parts = []
        for evaluation in self.experiment.evaluations:
            rows = {"evaluation": evaluation.name, "model_id": models}
            scores = result.read("scores", columns=["model_id", *keys, *MEANS], **rows)
            part = filled_means(scores, keys, models, BASELINE)
            part.insert(1, "scale", str(evaluation.scale))
            parts.append(part.assign(seconds=part["model_id"].map(seconds).fillna(0).round(3)))
        made = pd.concat(parts).assign(**self.fingerprints._asdict(), version=nowbench.__version__)
        parts = [made.assign(stored=False), self.stored.assign(stored=True)]
        table = pd.concat([part for part in parts if len(part)]).assign(dataset=self.manifest.name)
        table = table[["dataset", *made.columns, "stored"]]
        return table.sort_values(["scale", "wis", "model_id"], ascending=[False, True, True])

    def record(self, result: OutputFolder) -> DatasetRecord:
        """Return this data set's entry in benchmark.json."""
        manifest, experiment, run = self.manifest, self.experiment, result.run
        return DatasetRecord(
            name=manifest.name,
            title=manifest.title,
            credit=manifest.attribution,
            step=experiment.step.noun,
            kind=run["data"]["kind"],
            snapshots=manifest.snapshots,
            outbreak=manifest.outbreak,
            strata=len(run["data"]["strata"]),
            nowcast_dates=run["nowcast_dates"],
            horizons=run["task"]["horizons"],
            window=run["task"]["window"],
            target=run["task"]["target"],
            data_fingerprint=self.fingerprints.data_fingerprint,
            task_fingerprint=self.fingerprints.task_fingerprint,
            teams=[model["id"] for model in run["models"] if model["kind"] == "submission"],
            failures=run["failures"],
            warnings=len(run["warnings"]),
        )


def _fingerprints(experiment: Experiment, dataset: Dataset) -> Fingerprints:
    """Return the fingerprints of all that a score rests on.

    They cover nothing else, so that later versions of the data may come and go.
    """
    archive, task, dates = dataset.archive, experiment.task, experiment.dates
    vintage = archive.as_of(dates[-1])
    newest = archive.step.floor(to_days(list(dates)), vintage.first_day)
    # The data count as the last vintage, and the truth on each of these target dates.
    days = np.unique(archive.step.shift(newest[:, None], np.array(task.horizons)))
    strata = np.arange(len(vintage.strata))[:, None]
    final = truth(archive, task.target, task.window).at(strata, days)
    if np.isnan(final).all():
        raise InputError(
            f"{dataset.name} has nothing to score: no target from {dates[0]} to {dates[-1]} has a "
            f"truth at {task.target}. Choose earlier dates or a shorter target."
        )
    offsets = sorted(log_offsets(experiment).items())
    data = digest(vintage.fingerprint, [f"{value:.9g}" for value in final.ravel()], offsets)
    parameters = sorted((name, sorted(own.items())) for name, own in dataset.parameters.items())
    settings = task.window, task.horizons, task.levels, str(task.target), list(map(str, dates))
    return Fingerprints(data[:16], digest(settings, parameters)[:16])


def _with_teams(experiment: Experiment, manifest: Manifest) -> Experiment:
    """Return the experiment with the real-time nowcasts that its manifest names."""
    given = manifest.teams
    entry = Section(given.content, given.where, (*SUBMISSION_KEYS, "sources", "label"))
    home = manifest.path.parent
    folder = home if "function" in entry.content else manifest.folders(manifest.team_sources)[0]
    teams = read_submissions(entry, folder, skip_bad_files=False, truth=False)
    teams = within(teams, experiment.dates[0], experiment.dates[-1])
    label = f"{TEAM_LABEL} {entry.get('label', str, '')}".strip()
    return replace(experiment, submissions=teams, labels=dict.fromkeys(teams.model_ids, label))
