"""nowbench's own model. docs/models/adaptive.md gives the method, in these steps:

    1. Outages      reports.py          6. Cases      cases.py and case_weight.py
    2. Batches      batches.py          7. Totals     totals.py
    3. Rates        rates.py            8. Spread     earlier_fits.py and spread.py
    4. Levels       levels.py           9. Quantiles  quantiles.py
    5. Disruptions  disruptions.py

Start with model.py, which runs them all, and fit.py, which runs steps 3 to 7.

A date's level is about what it will hold in the end, and a rate is the share of the level that
is reported at one delay. Only `is_rate` means something else: data such as percentages.

A step of time is a day in daily data, a week in weekly data, and so on. Time runs backward in all
arrays, so position 0 is the newest. `age` counts the steps since a reference date, and `ago` those
since a report. So a report of `ago` steps ago, at some delay, is for the date of age `ago + delay`.
"""

from nowbench_models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
