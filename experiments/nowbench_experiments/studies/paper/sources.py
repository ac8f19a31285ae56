"""The public files that the paper is made from."""

from nowbench.catalog.download import Repository
from nowbench_experiments.datasets.german_hub import MANIFEST

HUB_SUBMISSIONS, RKI_SUBMISSIONS = MANIFEST.team_sources
PUBLISHED = Repository(
    ("https://github.com/dwolffram/hospitalization-nowcast-hub-evaluation",),
    "0081bad6deca43e19570c37dd91cd405138fab41",
    (
        "data/scores",
        "data/scores_by_date",
        "data/pairwise_comparison",
        "data/truth_2022-08-08.csv",
        "data/truth_40d.csv.gz",
    ),
    "the paper's result tables: Daniel Wolffram (licence: MIT)",
    download_mb=0.5,
    disk_mb=2,
)
SOURCES = (*MANIFEST.sources, *MANIFEST.team_sources, PUBLISHED)
