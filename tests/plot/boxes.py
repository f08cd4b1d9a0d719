"""Where the texts of a figure end up."""

import numpy as np
from matplotlib.text import Text


def shown_texts(figure):
    """Return the texts that a draw really puts on the figure, with their boxes."""
    drawn, draw = [], Text.draw

    def note(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn.append((text.get_text(), Text.get_window_extent(text, renderer)))

    Text.draw = note  # on the class, since ticks are made during the draw
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    return drawn


def assert_tidy(figure):
    """Assert that no two texts overlap, and that none is cut off."""
    names, boxes = zip(*shown_texts(figure), strict=True)
    low, high = np.array([box.get_points() for box in boxes]).transpose(1, 0, 2)
    reaches = (low[:, np.newaxis] + 0.5 <= high - 0.5).all(axis=2)
    overlaps = np.argwhere(np.triu(reaches & reaches.T, 1))
    assert not [(names[i], names[j]) for i, j in overlaps]
    is_cut = (low < figure.bbox.min - 1) | (high > figure.bbox.max + 1)
    assert not [names[i] for i in np.flatnonzero(is_cut.any(axis=1))]
