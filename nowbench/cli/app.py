"""The commands: each calls the public function of its name and prints the result."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Exit, Option, Typer

import nowbench
from nowbench.cli.flags import pairs, with_flags
from nowbench.core.options import (
    DateOptions,
    ModelTaskOptions,
    ScoringOptions,
    TaskOptions,
    TuningOptions,
)
from nowbench.formats.options import DataOptions
from nowbench.runner.options import RunOptions

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Given = dict[str, Any]
Data = Annotated[str, Argument(help="A file, a folder, or a named data set such as dengue-pr.")]
OptionalData = Annotated[
    str | None, Option(help="A file, folder or named data set with the truth.")
]
Files = Annotated[list[Path], Argument(help="Files or folders of nowcasts.")]
Columns = Annotated[
    list[str] | None, Option(help="Name a column of the nowcasts.", metavar="OURS=THEIRS")
]
Skip = Annotated[bool, Option("--skip-bad-files", help="List unreadable submissions and go on.")]
MODEL = Option(
    help="kit, kit:max_delay=80,history=100 or my_model.py:MyModel. Repeat for more.", metavar="M"
)


def _version(asked: bool) -> None:
    if asked:
        print(f"nowbench {nowbench.__version__}")
        raise Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Replay historical data versions through nowcasting models, and score the results.

    Start with: nowbench run demo
    """


@app.command()
@with_flags(options=[RunOptions])
def run(
    experiment: Annotated[str, Argument(help="demo, paper, another name, or FILE.toml.")],
    skip_bad_files: Skip = False,
    *,
    options: Given,
) -> None:
    """Run an experiment."""
    _finish(nowbench.run(experiment, skip_bad_files=skip_bad_files, **options))


@app.command()
@with_flags(options=[RunOptions])
def benchmark(
    model: Annotated[list[str] | None, MODEL] = None,
    dataset: Annotated[
        list[str] | None,
        Option(help="A name, FILE.toml, or all (the default). Repeat for more.", metavar="NAME"),
    ] = None,
    field: Annotated[
        Literal["stored", "rerun", "none"],
        Option(
            help="The built-in models: take their stored scores, rerun them, or leave them out."
        ),
    ] = "stored",
    *,
    options: Given,
) -> None:
    """Rank models among the built-in ones, on eighteen real data sets."""
    from nowbench.cli import display

    result = nowbench.benchmark(model or (), dataset or (), field=field, **options)
    display.benchmark(result)
    if len(result.failures):
        raise Exit(1)


@app.command()
@with_flags(task=[ModelTaskOptions], options=[RunOptions], reading=[DataOptions])
def nowcast(
    data: Data,
    model: Annotated[list[str] | None, MODEL] = None,
    as_of: Annotated[
        str | None, Option(help="Default: the newest version.", metavar="DATE")
    ] = None,
    *,
    task: Given,
    options: Given,
    reading: Given,
) -> None:
    """Nowcast one date, by default with the model adaptive."""
    given: Given = task | options | ({"models": model} if model else {})
    _finish(nowbench.nowcast(data, as_of=as_of, data_options=reading, **given))


@app.command()
@with_flags(
    task=[DateOptions, ScoringOptions, TuningOptions, ModelTaskOptions],
    options=[RunOptions],
    reading=[DataOptions],
)
def replay(
    data: Data, model: Annotated[list[str], MODEL], *, task: Given, options: Given, reading: Given
) -> None:
    """Run models on past data versions, and score them."""
    _finish(nowbench.replay(data, model, data_options=reading, **task, **options))


@app.command()
@with_flags(
    task=[DateOptions, ScoringOptions, TaskOptions], options=[RunOptions], reading=[DataOptions]
)
def score(
    nowcasts: Files,
    data: OptionalData = None,
    model: Annotated[
        list[str] | None,
        Option(help="Score only this model; * stands for any text. Repeat for more.", metavar="ID"),
    ] = None,
    nowcast_column: Columns = None,
    skip_bad_files: Skip = False,
    *,
    task: Given,
    options: Given,
    reading: Given,
) -> None:
    """Score nowcasts or hub submissions."""
    given: Given = (
        task | options | {"columns": pairs(nowcast_column), "skip_bad_files": skip_bad_files}
    )
    _finish(nowbench.score(nowcasts, data, models=model or (), data_options=reading, **given))


@app.command()
@with_flags(reading=[DataOptions])
def check(
    nowcasts: Files, data: OptionalData = None, nowcast_column: Columns = None, *, reading: Given
) -> None:
    """List everything that is wrong with a set of submissions."""
    from nowbench.cli import display

    problems = nowbench.check(nowcasts, data, columns=pairs(nowcast_column), data_options=reading)
    display.problems(problems)
    if (problems["severity"] == "error").any():
        raise Exit(2)


@app.command()
@with_flags(reading=[DataOptions])
def describe(
    data: Data,
    out: Annotated[
        Path | None, Option(help="Also write a page, tables and figures.", metavar="DIR")
    ] = None,
    *,
    reading: Given,
) -> None:
    """Show delays, completeness, corrections and gaps in a data set."""
    print(nowbench.describe(data, out=out, data_options=reading))


@app.command()
def export(
    folder: Annotated[Path, Argument(help="An output folder.")],
    format: Annotated[Literal["hubverse", "german-hub"], Option(help="The kind of hub.")],
    out: Annotated[Path, Option(help="The folder to write.", metavar="DIR")],
) -> None:
    """Write an output folder's nowcasts as a hub."""
    print(nowbench.export(folder, out, format=format))


@app.command()
def models() -> None:
    """List the models, with their parameters and defaults."""
    from nowbench.cli import display

    display.models(nowbench.models())


@app.command()
def datasets() -> None:
    """List the named data sets of the benchmark."""
    from nowbench.cli import display

    display.datasets(nowbench.datasets())


@app.command()
def fetch(
    names: Annotated[
        list[str] | None, Argument(help="Data sets, manifests or 'paper'. Default: all.")
    ] = None,
) -> None:
    """Get the public files of named data sets."""
    for source in nowbench.fetch(names or (), progress=True).itertuples():
        print(f"{source.folder}: {source.credit}")


@app.command()
def cache(
    clear: Annotated[bool, Option("--clear", help="Delete what is listed.")] = False,
    model: Annotated[str | None, Option(help="Only this model id.", metavar="ID")] = None,
) -> None:
    """Show or clear the cached nowcasts."""
    from nowbench.cli import display

    display.cache(nowbench.cache(clear=clear, model=model), cleared=clear)


def _finish(result: "nowbench.Result") -> None:
    from nowbench.cli import display

    display.result(result)
    if result.run["failures"]:
        raise Exit(1)
