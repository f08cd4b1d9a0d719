import matplotlib.pyplot as plt
import pytest

from skfme._plot.text import fit, text_width, wrap


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("the relationship status", ["the", "relationship", "status"]),
        ("YearsWithCurrManager", ["YearsWith", "Curr", "Manager"]),
        ("loan_to_value + 1", ["loan_to_", "value + 1"]),
        ("0123456789" * 3, ["0123456789"] * 3),
    ],
)
def test_lines_break_between_words(text, lines):
    assert wrap(text, 10).split("\n") == lines


@pytest.mark.parametrize("text", ["illicit", "WIDE NAME", "-1,234.5 to 0.02"])
def test_a_width_is_near_the_drawn_one(text):
    figure = plt.figure(dpi=720)
    drawn = figure.text(0, 0, text, size=10).get_window_extent().width / 10
    assert text_width(text) == pytest.approx(drawn, rel=0.05)


def test_long_labels_fit_and_differ():
    start = "from Professional, scientific and technical activities of all kinds to"
    labels = fit([f"{start} {end}" for end in ("Mining", "Retail", "Health")], 120, 2)
    assert [label.split()[-1] for label in labels] == ["Mining", "Retail", "Health"]
    assert all(label.count("\n") <= 1 and text_width(label) <= 120 for label in labels)
