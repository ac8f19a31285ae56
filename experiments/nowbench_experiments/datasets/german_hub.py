"""The data set `german-hub`: COVID-19 hospitalisations in Germany, as the Nowcast Hub saw them."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import holidays
import numpy as np

import nowbench
from nowbench import Archive, Dataset, Target, Task
from nowbench.catalog.manifests import read_manifest
from nowbench.core.vintage import Stratum
from nowbench.formats.tables import read_table

MANIFEST = read_manifest(Path(__file__).with_name("german-hub.toml"))

STATE_NAMES = {
    "BB": "Brandenburg",
    "BE": "Berlin",
    "BW": "Baden-Württemberg",
    "BY": "Bavaria",
    "HB": "Bremen",
    "HE": "Hesse",
    "HH": "Hamburg",
    "MV": "Mecklenburg-Vorpommern",
    "NI": "Lower Saxony",
    "NW": "North Rhine-Westphalia",
    "RP": "Rhineland-Palatinate",
    "SH": "Schleswig-Holstein",
    "SL": "Saarland",
    "SN": "Saxony",
    "ST": "Saxony-Anhalt",
    "TH": "Thuringia",
}
GERMANY = ("DE", "00+")
STATES = tuple((f"DE-{code}", "00+") for code in STATE_NAMES)
AGES = tuple(("DE", age) for age in ("00-04", "05-14", "15-34", "35-59", "60-79", "80+"))


def load() -> Dataset:
    return nowbench.load(MANIFEST.path)


def read(hub: Path, dissertation: Path) -> Dataset:
    strata = (GERMANY, *STATES, *AGES)
    archive = replace(
        nowbench.load(hub / "data-truth/COVID-19/deconvoluted").archive.select(strata),
        covariates={"cases": _cases(dissertation / "data/processed/seven_day_H_I_by_age.csv")},
        holidays={stratum: _holidays(stratum[0]) for stratum in strata},
        populations=_populations(hub / "other_data/population_sizes.csv"),
        totals=((GERMANY, STATES), (GERMANY, AGES)),
    )
    return Dataset(
        name="german-hub",
        archive=archive,
        groups={"national": (GERMANY,), "states": STATES, "age": AGES},
        task=replace(MANIFEST.task.over(Task()), target=Target(version=dt.date(2022, 8, 8))),
        start=MANIFEST.when.start,
        end=MANIFEST.when.end,
        labels={
            GERMANY: "Germany",
            **dict(zip(STATES, STATE_NAMES.values(), strict=True)),
            **{stratum: f"Ages {stratum[1]}" for stratum in AGES},
        },
        quantity="hospitalisations",
        about="COVID-19 hospitalisations: Robert Koch Institute, via the Nowcast Hub (CC BY 4.0).",
        parameters={"ilm": {"normal": ("00-04", "05-14")}},
    )


def _cases(path: Path) -> Archive:
    """Seven-day case counts as first published. Their later versions are not at hand."""
    table = read_table(path)
    table = table.take(table.numbers("k") == 0)
    age, day = table.text("a"), table.dates("s")
    cases = Archive.from_arrays(
        stratum_columns=("location", "age_group"),
        strata=[("DE", name) for name in age.values],
        stratum=age.codes,
        reference=day,
        report=day,
        count=table.numbers("i", missing=False),
        step=1,
    )
    return replace(cases, window=7)


def _holidays(location: str) -> frozenset[dt.date]:
    # The hub's own list has Berlin's 8 March 2021 on 3 August.
    state = location.partition("-")[2] or None
    return frozenset(holidays.country_holidays("DE", subdiv=state, years=range(2020, 2024)))


def _populations(path: Path) -> dict[Stratum, float]:
    table = read_table(path)
    columns = (table.text(name) for name in ("location", "age_group"))
    strata = zip(
        *(np.array(column.values)[column.codes].tolist() for column in columns), strict=True
    )
    return dict(zip(strata, table.numbers("population", missing=False).tolist(), strict=True))
