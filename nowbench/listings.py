"""The public functions behind the commands that list or manage what is installed and stored."""

import dataclasses
import inspect
import re

import pandas as pd

from nowbench import specs
from nowbench.errors import InputError
from nowbench.notes import note
from nowbench.registry import registered
from nowbench.runner import cache as nowcast_cache
from nowbench.values import spell


def models() -> pd.DataFrame:
    """Every registered model and ensemble, with one row per parameter."""
    rows = []
    for kind in ("model", "ensemble"):
        for name in sorted(registered(f"{kind}s")):
            try:
                cls, _ = specs.find(name)
            except InputError as error:
                note(str(error), "warning")
                continue
            doc = inspect.getdoc(cls) or ""
            described = dict(re.findall(r"^(\w+): (.*(?:\n +.*)*)", doc, re.MULTILINE))
            about = name, kind, doc.partition("\n")[0], ", ".join(getattr(cls, "needs", ()))
            parameters = [
                (f.name, _default(f), " ".join(described.get(f.name, "").split()))
                for f in dataclasses.fields(cls)
                if f.init
            ]
            rows += [(*about, *parameter) for parameter in parameters or [("", "", "")]]
    columns = ["model", "kind", "summary", "needs", "parameter", "default", "meaning"]
    return pd.DataFrame(rows, columns=columns)


def _default(field: dataclasses.Field[object]) -> str:
    if field.default_factory is not dataclasses.MISSING:
        return spell(field.default_factory())
    return "(required)" if field.default is dataclasses.MISSING else spell(field.default)


def fetch() -> pd.DataFrame:
    """Get the public data of every registered data set, unless it is there already."""
    sources = [source for entry in registered("sources").values() for source in entry.load()]
    rows = [(str(source.get()), source.url, source.commit, source.credit) for source in sources]
    return pd.DataFrame(rows, columns=["folder", "url", "commit", "credit"]).drop_duplicates()


def cache(*, clear: bool = False, model: str | None = None) -> pd.DataFrame:
    """The cached nowcasts, of all models or of one model id; `clear` deletes those listed."""
    rows = [described for _, described in nowcast_cache.contents()]
    listed = pd.DataFrame(
        rows, columns=["model_id", "target", "nowcasts", "megabytes", "last_used"]
    )
    if clear:
        nowcast_cache.clear(model)
    return listed if model is None else listed[listed["model_id"] == model]
