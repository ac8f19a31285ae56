"""Fit models on many dates: in worker processes, and only what the cache lacks.

Start at replaying.py. A fit is one model on one date, and it goes this way:

1. packing.py packs the model once. A `PackedModel` stays in this process. Its `Parcel` is the part
   that workers get, and the parcel's hash is the model's key in the cache. A parcel holds a `Copy`
   of the user's own code (by_value.py, with function_needs.py), the hashes of library code
   (code_hash.py), and any file that a worker must run first (startup.py).
2. replaying.py looks the fit up in the cache (cache.py). If it is not there, it becomes a `Job`.
3. A `Pool` (pool.py, or cluster.py for Dask) sends a worker an `Order`. That is the job with the
   parcel in place of the user's live model, which must not travel.
4. worker.py makes the fit, and answers with an `Outcome`.
5. `Fits` (fits.py) stores the nowcast, and logs a `Fit` that says how it ended.

Then ensembles.py combines the stored nowcasts, and fit_warnings.py tells the user of problems.
"""
