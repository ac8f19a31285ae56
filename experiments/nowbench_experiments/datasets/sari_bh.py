"""The data set `sari-bh`, whose age groups are spelled like `30 - 49` in its file."""

from dataclasses import replace
from pathlib import Path

import nowbench
from nowbench import Archive


def read(folder: Path) -> Archive:
    archive = nowbench.load(
        folder / "data" / "sragBH.rda",
        form="line-list",
        columns={
            "reference_date": "DT_SIN_PRI",
            "report_date": "DT_DIGITA",
            "age_group": "fx_etaria",
        },
        strata="age_group",
        week_end="saturday",
        drop_early_reports=True,
        regular_versions=True,
    ).archive
    return replace(archive, strata=tuple((age.replace(" ", ""),) for (age,) in archive.strata))
