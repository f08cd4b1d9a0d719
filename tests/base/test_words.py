"""Numbers and labels as text."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfme._base.messages import joined, shorten_labels, split_words
from skfme._base.numbers import decimal, number, share


@given(st.floats(1e-8, 1e12))
def test_numbers_keep_their_digits(value):
    assert float(decimal(value).replace(",", "")) == pytest.approx(value, rel=5e-3)
    assert float(number(value)) == pytest.approx(value, rel=5e-4)
    assert "e" not in decimal(value)


def test_only_none_and_all_are_0_and_100_percent():
    shares = [share(part, 1000) for part in (0, 1, 6, 994, 999, 1000)]
    assert shares == ["0%", "under 1%", "1%", "99%", "over 99%", "100%"]


def test_lists_in_words():
    assert [joined("abcd"[:n], 3) for n in range(1, 5)] == [
        "a",
        "a and b",
        "a, b and c",
        "a, b, c and 1 more",
    ]


def test_contrasts_from_one_long_label_keep_their_ends():
    start = "sector from Professional, scientific and technical activities to"
    ends = ["Construction", "Education", "Human health and social work"]
    labels = shorten_labels([f"{start} {end}" for end in ends], 60)
    for label, end in zip(labels, ends, strict=True):
        assert len(label) <= 60
        assert label.startswith("sector from Professional")
        assert f" to {end[:12]}" in label


words = st.sampled_from(["to", "loan", "loan_size", "LoanSize", "9" * 30, "north", "é"])


@given(st.lists(st.lists(words, min_size=1).map(" ".join)), st.integers(8, 60))
def test_different_labels_stay_different(labels, most):
    short = shorten_labels(labels, most)
    assert len(set(short)) == len(set(labels))
    for label, cut in zip(labels, short, strict=True):
        assert cut == label or len(cut) <= most < len(label)
        assert "".join(split_words(label)) == label
