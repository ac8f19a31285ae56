"""The data set `german-hub`: COVID-19 hospitalisations in Germany, as the Nowcast Hub saw them."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import holidays
import numpy as np

import nowbench
from nowbench import Archive, Dataset, Target, Task
from nowbench.catalog.download import Repository
from nowbench.core.vintage import Stratum
from nowbench.formats.tables import read_table

VERSIONS = "data-truth/COVID-19/deconvoluted"
HUB_DATA = Repository(
    "https://github.com/jbracher/hospitalization-nowcast-hub",
    "3d387dc110a57cdf5ed34aee301fbff8b2632616",
    (VERSIONS, "other_data"),
    "data versions: Robert Koch Institute, processed by the hub team (CC BY 4.0)",
)
HUB_SUBMISSIONS = replace(
    HUB_DATA,
    paths=(
        "data-processed",
        "data-processed_retrospective",
        "data-processed_updated_models",
        "code/ensemble/documentation_members.csv",
    ),
    credit="submissions: each team (CC BY 4.0 or MIT)",
)
CASES = Repository(
    "https://github.com/stefanheyder/dissertation",
    "4aa66656734a3c80d2f6b45cc6bbca615c7fad09",
    ("data/processed/seven_day_H_I_by_age.csv",),
    "cases by age: Stefan Heyder, from Robert Koch Institute data (MIT)",
)
RKI_SUBMISSIONS = Repository(
    "https://github.com/dwolffram/hospitalization-nowcast-hub-evaluation-old",
    "6b0075262d16a28347d056ec86095509e57a3f17",
    ("data/submissions_retrospective.csv.gz",),
    "RKI's nowcasts with all quantiles: Robert Koch Institute, kept by Daniel Wolffram (MIT)",
)
PUBLISHED = Repository(
    "https://github.com/dwolffram/hospitalization-nowcast-hub-evaluation",
    "0081bad6deca43e19570c37dd91cd405138fab41",
    (
        "data/scores",
        "data/scores_by_date",
        "data/pairwise_comparison",
        "data/truth_2022-08-08.csv",
        "data/truth_40d.csv.gz",
    ),
    "the paper's result tables: Daniel Wolffram (MIT)",
)
SOURCES = (HUB_DATA, HUB_SUBMISSIONS, CASES, RKI_SUBMISSIONS, PUBLISHED)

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
    folder = HUB_DATA.get()
    strata = (GERMANY, *STATES, *AGES)
    archive = replace(
        nowbench.load(folder / VERSIONS).archive.select(strata),
        covariates={"cases": _cases(CASES.get() / CASES.paths[0])},
        holidays={stratum: _holidays(stratum[0]) for stratum in strata},
        populations=_populations(folder / "other_data" / "population_sizes.csv"),
        totals=((GERMANY, STATES), (GERMANY, AGES)),
    )
    return Dataset(
        name="german-hub",
        archive=archive,
        groups={"national": (GERMANY,), "states": STATES, "age": AGES},
        task=Task(7, tuple(range(0, -29, -1)), target=Target(version=dt.date(2022, 8, 8))),
        start=dt.date(2021, 11, 22),
        end=dt.date(2022, 4, 29),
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
