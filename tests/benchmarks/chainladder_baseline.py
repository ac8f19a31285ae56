"""Point nowcasts by the chainladder package, which runs in an environment of its own."""

import json
import statistics
import sys
import time
import warnings

import chainladder
import numpy as np
import pandas as pd


def seconds(cells):
    """`cells` is (strata, rows, delays). The package has no daily grain, so days pose as months."""
    stratum, row, delay = np.nonzero(np.isfinite(cells))
    months = np.datetime64("2000-01") + np.array([row, row + delay])
    table = pd.DataFrame(
        {
            "stratum": stratum,
            "origin": months[0],
            "seen": months[1],
            "n": cells[stratum, row, delay],
        }
    )
    started = time.perf_counter()
    triangle = chainladder.Triangle(table, "origin", "seen", "n", "stratum", cumulative=False)
    final = chainladder.Chainladder().fit(triangle.incr_to_cum()).ultimate_
    assert final.shape[:3] == (len(cells), 1, cells.shape[1])
    return time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"seconds": statistics.median(map(seconds, np.load(sys.argv[1])))}))
