"""Where the texts of a figure end up."""

from itertools import combinations

from matplotlib.text import Text


def shown_texts(figure):
    """Return the texts that a draw really puts on the figure, with their boxes."""
    drawn = []
    for ax in figure.findobj(lambda artist: hasattr(artist, "xaxis")):
        ax.get_xticklabels(), ax.get_yticklabels()  # ticks are made on demand
    figure.canvas.draw()
    for text in figure.findobj(Text):

        def note(renderer, text=text, draw=text.draw):
            draw(renderer)
            if text.get_visible() and text.get_text().strip():
                drawn.append((text.get_text(), Text.get_window_extent(text, renderer)))

        text.draw = note
    figure.set_layout_engine("none")
    figure.canvas.draw()
    return drawn


def assert_tidy(figure):
    """Assert that no two texts overlap, and that none is cut off."""
    texts = shown_texts(figure)
    assert texts
    for (a, first), (b, second) in combinations(texts, 2):
        assert not first.padded(-0.5).overlaps(second.padded(-0.5)), (a, b)
    page = figure.bbox.padded(1)
    for text, box in texts:
        assert page.contains(*box.min), text
        assert page.contains(*box.max), text
