"""Write the nowcasts of an output folder in the formats of hubs."""

from pathlib import Path

from nowbench._support.errors import InputError, unknown
from nowbench._support.publishing import staged
from nowbench.formats.export import german_hub, hubverse
from nowbench.formats.export.names import hub_model_ids
from nowbench.store.result import OutputFolder, parts

__all__ = ["export"]

WRITERS = {"hubverse": hubverse.write, "german-hub": german_hub.write}


def export(result: OutputFolder | str | Path, to: str | Path, *, format: str) -> Path:
    """Write a result's nowcasts as a hub. Model ids become names of the form team-model.

    Parameters
    ----------
    result : Result or path
        The result, or its output folder.
    to : path
        A new or empty folder.
    format : {"hubverse", "german-hub"}
        A whole hubverse hub, or submission files of the German Nowcast Hub.

    Examples
    --------
    >>> hub = nb.export(nb.nowcast("simulated", "kit"), "hub", format="hubverse")
    >>> len(nb.check(hub))
    0
    """
    if format not in WRITERS:
        raise unknown("format", format, WRITERS)
    result = result if isinstance(result, OutputFolder) else OutputFolder(result)
    folder = Path(to).expanduser()
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"Expected a new or empty folder to export to, but {folder} is taken. "
                "Nothing was overwritten."
            )
        pieces = parts(result, "nowcasts", ["model_id"])
        models = dict.fromkeys(model for part in pieces for model in part["model_id"].unique())
        ids = hub_model_ids(list(models))
        with staged(folder) as (new, _):
            WRITERS[format](result, ids, new)
    except OSError as error:
        raise InputError(f"Cannot export to {folder}: {error.strerror or error}.") from None
    return folder
