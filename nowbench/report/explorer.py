"""The explorer's data, packed for explorer.js."""

import base64
import zlib
from typing import Any

import numpy as np

from nowbench.analysis.excerpt import Excerpt
from nowbench.plots.styles import Styles

MOST_BYTES = 10_000_000
MODELS_AT_FIRST = 2
LARGEST = 2.0**48  # sums of differences stay exact in JavaScript


def explorer_data(excerpt: Excerpt, styles: Styles, thinned: list[str]) -> dict[str, Any]:
    strata: list[dict[str, Any]] = []
    finals = np.array(list(excerpt.finals.values())).reshape(
        -1, len(excerpt.strata), len(excerpt.days)
    )
    size = 0
    for index, name in enumerate(excerpt.names):
        values, known, final = excerpt.values[index], excerpt.known[index], finals[:, index]
        digits = _digits(values[:, :, len(excerpt.levels) // 2], np.append(known, final))
        packed = {
            "values": pack(values * 10.0**digits),
            "known": pack(known * 10.0**digits),
            "finals": pack(final * 10.0**digits),
            "targetDays": pack(excerpt.target_days[index]),
        }
        size += sum(map(len, packed.values()))
        if strata and size > MOST_BYTES:
            thinned.append(f"To keep the page small, the explorer has only {index:,} strata.")
            break
        strata.append({"name": name, "digits": digits, **packed})
    has_first = ~np.isnan(excerpt.values[0]).all(axis=(1, 2, 3))
    there = [model for model, has in zip(excerpt.models, has_first, strict=True) if has]
    contenders = [model for model in there if model != styles.baseline] or there
    return {
        "strata": strata,
        "models": [
            {
                "id": model,
                "colour": styles.colour(model),
                "dashed": styles.line(model)["linestyle"] != "-",
                "mark": styles.mark(model),
                "label": styles.label(model),
                "shown": model in contenders[:MODELS_AT_FIRST],
            }
            for model in excerpt.models
        ],
        "dates": excerpt.dates.tolist(),
        "newest": excerpt.newest.tolist(),
        "back": excerpt.known.shape[-1],
        "quantity": excerpt.quantity,
        "step": excerpt.step,
        "levels": excerpt.levels,
        "horizons": excerpt.horizons.tolist(),
        "days": excerpt.days.tolist(),
        "targets": list(excerpt.finals),
    }


def _digits(medians: np.ndarray, data: np.ndarray) -> int:
    """Decimals to keep: none for sizeable counts, else enough for three digits of a usual value."""
    data, sizes = data[np.isfinite(data)], np.abs(np.append(medians, data))
    usual = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1
    if (data == data.round()).all():
        return 0 if usual >= 20 else 1
    return int(np.clip(2 - np.floor(np.log10(usual)), 1, 12))


def pack(values: np.ndarray) -> str:
    """Whole numbers, as deflated planes of bytes: one that marks NaN, then their digits base 256.

    Neighbours are alike, so what is stored is the difference along both of the last two axes, with
    its sign in the lowest bit.
    """
    width, flat = values.shape[-1], values.ravel()
    whole = np.nan_to_num(flat).clip(-LARGEST, LARGEST).round().astype(np.int64)
    change = np.diff(whole, prepend=0)
    change[width:] -= change[:-width].copy()
    code = (change << 1) ^ (change >> 63)
    digits = (int(code.max(initial=0)).bit_length() + 7) // 8
    planes = [np.isnan(flat), *(code >> 8 * digit for digit in range(digits))]
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)  # as small as a full search here, and faster
    packed = deflate.compress(b"".join(plane.astype(np.uint8).tobytes() for plane in planes))
    return base64.b64encode(packed + deflate.flush()).decode()
