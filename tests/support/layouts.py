"""Find text that a figure clips or draws over other text."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that is really drawn, with its box in pixels."""
    canvas, drawn = FigureCanvasAgg(figure), []
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    original = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn.append((text, text.get_window_extent(renderer)))

    Text.draw = record
    try:
        canvas.draw()
    finally:
        Text.draw = original
    return drawn


def flaws(figure):
    drawn, page = drawn_texts(figure), figure.bbox.padded(1)
    found = [
        f"clipped: {text.get_text()}"
        for text, box in drawn
        if not (page.contains(*box.p0) and page.contains(*box.p1))
    ]
    found += [f"tiny: {text.get_text()}" for text, _ in drawn if text.get_fontsize() < 6.5]
    found += [
        f"crushed: {ax.get_title()}" for ax in figure.axes if min(ax.bbox.size) < 0.35 * figure.dpi
    ]
    boxes = [(text.get_text(), *box.padded(-1).extents) for text, box in drawn]
    for (one, *a), (other, *b) in combinations(boxes, 2):
        if a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]:
            found.append(f"overlap: {one} and {other}")
    return found
