"""The variant that tuning has chosen."""

from nowbench.store.result import OutputFolder


def chosen_variant(result: OutputFolder, group: str) -> str | None:
    """Return the id of the variant that did best on the tuning dates, or None without tuning.

    tables/choices.csv has the best of each grid. Among those, the score that ranks models decides.
    """
    if "choices" not in result.tables:
        return None
    choices, summary = result.table("choices"), result.summary
    candidates = choices.loc[choices["group"] == group, "model_id"]
    is_tuning = (summary["evaluation"] == "tuning") & (summary["group"] == group)
    rows = summary[is_tuning & summary["model_id"].isin(candidates)]
    if rows.empty:
        return None
    basis = next(each["basis"] for each in result.run["evaluations"] if each["name"] == "tuning")
    return str(rows.sort_values(basis, kind="stable")["model_id"].iloc[0])
