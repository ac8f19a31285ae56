"""The names of the result's own columns, which a stratum column or a score cannot have."""


def name_in_tables(column: str) -> str:
    """Return a column's name in the summaries, where `group` means a group of strata."""
    return "group_stratum" if column == "group" else column
