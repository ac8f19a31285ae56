"""How the fits of a run went."""

import pandas as pd

from nowbench import Result


def fit_summary(result: Result) -> pd.DataFrame:
    """One row for each replayed model. A date has converged if all its strata have."""
    fits = result.table("fits")
    fits = fits.reindex(columns=[*fits.columns.difference(["iterations"]), "iterations"])
    table = (
        fits.assign(not_converged=~fits["converged"])
        .groupby("model_id", sort=False)
        .agg(
            dates=("nowcast_date", "size"),
            not_converged=("not_converged", "sum"),
            most_iterations=("iterations", "max"),
            median_seconds=("seconds", "median"),
            most_seconds=("seconds", "max"),
        )
    )
    # A date that failed has no row in fits.csv, and a model that always failed has none at all.
    failed = result.failures["model_id"].value_counts()
    table = table.reindex(table.index.union(failed.index, sort=False))
    table.insert(1, "failed", failed)
    counts = ["dates", "failed", "not_converged"]
    table[counts] = table[counts].fillna(0).astype(int)
    return table.astype({"most_iterations": "Int64"}).round(2).reset_index(names="model_id")
