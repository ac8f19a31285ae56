"""What the figures share."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

# A caption, a function that draws, and the numbers.
Plan = tuple[str, Callable[[], Figure], pd.DataFrame]

FINAL_VERSION, WINDOW = "2022-08-08", 7
QUANTITY = "hospitalisations in 7 days"
GROUP_TITLES = {"national": "Germany", "states": "States", "age": "Age groups"}
