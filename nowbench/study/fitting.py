"""The first stage of a run: fit the models, and then the ensembles that combine them."""

from collections.abc import Collection
from pathlib import Path

from nowbench._support.errors import InputError
from nowbench.runner.ensembles import Combiner
from nowbench.runner.fit_warnings import by_model, tell_of_fits
from nowbench.runner.fits import Fits
from nowbench.runner.options import RunOptions
from nowbench.runner.replaying import Replay, cannot_run, compute
from nowbench.study.batches import batches
from nowbench.study.experiment import Experiment


def fit(experiment: Experiment, options: RunOptions, scratch: Path) -> Fits:
    """Return the nowcasts of all models on all dates, stored in the folder `scratch`."""
    if experiment.dataset is None:  # submissions with their own truth, and nothing to fit
        return Fits([], experiment.task, scratch / "nowcasts")
    replay = start_fitting(experiment, options, scratch, experiment.model_ids)
    compute(replay, options, scratch)
    if experiment.submissions is None:
        _refuse_if_all_skipped(replay.fits)
    return finish_fitting(experiment, replay)


def start_fitting(
    experiment: Experiment, options: RunOptions, scratch: Path, named: Collection[str]
) -> Replay:
    """Return the replay with the cached nowcasts taken, and the others pending.

    `named` are the ids of the models that the user asked for. With errors="raise", theirs are the
    problems that end the run.
    """
    assert experiment.dataset is not None
    fits = Fits([spec.id for spec in experiment.specs], experiment.task, scratch / "nowcasts")
    raising = named if options.errors == "raise" else ()
    replay = Replay(experiment.dataset.archive, experiment.task, experiment.seed, fits, raising)
    models = [spec for spec in experiment.specs if not spec.is_ensemble]
    replay.look_up(models, experiment.dates, options)
    return replay


def finish_fitting(experiment: Experiment, replay: Replay) -> Fits:
    """Fit the ensembles of a replay whose models are done, tell of all fits, and return them."""
    ensembles = [Combiner(spec, replay) for spec in experiment.specs if spec.is_ensemble]
    if ensembles:
        for table, vintages in batches(experiment, replay.fits):
            for ensemble in ensembles:
                table = ensemble.fit(table, vintages)  # this stores its nowcasts in `replay.fits`
    tell_of_fits(replay.fits.log, len(experiment.dates), replay.archive, replay.task)
    return replay.fits


def _refuse_if_all_skipped(fits: Fits) -> None:
    """Raise an error with each model's reason, if no model could run on any date."""
    log = fits.log
    if log and all(fit.status == "skipped" for fit in log):
        first_fits = [of_model[0] for of_model in by_model(log).values()]
        reasons = [str(cannot_run(fit.model_id, fit.date, fit.problem)) for fit in first_fits]
        raise InputError(" ".join(reasons))
