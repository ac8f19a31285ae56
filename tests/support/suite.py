"""Seventeen public data sets as plain tables, each with a fixed task and what `frozen` scores."""

from typing import NamedTuple

import nowbench


class Study(NamedTuple):
    start: str
    end: str
    horizons: str
    target: str
    n: int
    frozen_wis: float
    kind: str = "count"


SUITE = {
    "ari-de": Study("2024-10-03", "2026-03-26", "-3..0", "6w", 2368, 303.446, "rate"),
    "covid-cases-co": Study("2021-11-01", "2022-02-28", "-7..0", "28d", 960, 3183.62),
    "covid-cases-ma": Study("2021-10-01", "2022-02-28", "-7..-1", "28d", 714, 1357.25),
    "covid-deaths-br": Study("2020-09-07", "2021-03-15", "-4..0", "10w", 140, 1613.45),
    "covid-hosp-nyc": Study("2021-10-01", "2022-02-28", "-14..-3", "40d", 6840, 13.6971),
    "dengue-br": Study("2024-05-05", "2025-01-19", "-4..0", "15w", 4991, 1662.44),
    "dengue-pr": Study("2007-01-07", "2010-09-26", "-3..0", "10w", 780, 28.4949),
    "flu-hosp-us": Study("2024-12-01", "2026-04-29", "-3..0", "8w", 12168, 11.4027),
    "hus-de": Study("2011-05-28", "2011-06-20", "-10..0", "15d", 264, 7.44697),
    "ili-eu": Study("2025-01-10", "2026-03-20", "-3..0", "8w", 978, 7.13661, "rate"),
    "ili-us": Study("2016-10-07", "2019-04-26", "-3..0", "20w", 5896, 0.0847601, "rate"),
    "measles-nl": Study("2013-07-01", "2013-10-31", "-14..0", "42d", 1845, 10.445),
    "mpox-nyc": Study("2022-07-26", "2022-09-30", "-7..0", "14d", 536, 17.1586),
    "rsv-hosp-us": Study("2025-02-05", "2026-05-27", "-3..0", "8w", 12844, 2.8597),
    "salmonella-de": Study("2013-01-06", "2014-12-28", "-4..0", "10w", 520, 121.671),
    "sari-bh": Study("2020-09-05", "2021-12-11", "-4..0", "15w", 3015, 41.1237),
    "sari-de": Study("2024-10-10", "2026-03-26", "-3..0", "4w", 2044, 249.3),
}


def replay(real_data, name, models, **options):
    study = SUITE[name]
    return nowbench.replay(
        real_data / "samples" / "suite" / f"{name}.parquet",
        models,
        start=study.start,
        end=study.end,
        dates="versions",
        horizons=study.horizons,
        target=study.target,
        data_options={"kind": study.kind},
        **options,
    )
