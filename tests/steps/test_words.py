"""What each kind of change says of itself, and that nothing else tests for a kind."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skfme
from skfme import Contrast, Multiply, SetTo
from skfme._steps import Step, unchecked_change


@pytest.mark.parametrize(
    ("value", "words", "action", "size"),
    [
        (-2500, "x - 2500", "2,500 less in x", 2500),
        (pd.Timedelta(hours=36), "x + 36 hours", "36 hours more in x", 129_600),
        (Multiply(0.75), "x times 0.75", "Multiplying x by 0.75", 0.25),
        (SetTo(None), "x set to missing", "Setting x to missing", np.nan),
        (Contrast(5, 2), "x from 5 to 2", "Changing x from 5 to 2", 3),
    ],
)
def test_wording_and_size(value, words, action, size):
    change = unchecked_change("x", value)
    assert (str(change), change.action) == (words, action)
    assert change.size == pytest.approx(size, nan_ok=True)


def test_a_row_of_a_table_in_words():
    step = Step.unchecked(("k5", "wc", "year"), (1, Contrast("no", "yes"), 7), ["k5"])
    brief = step.renamed({"wc": "college"}).brief
    assert brief == "k5 + 1, college: no to yes, year set to 7"


def test_only_their_home_tests_for_the_kinds():
    kinds = "Multiply|SetTo|Contrast|Addition|Multiplication|Setting|Comparison"
    test = re.compile(rf"(isinstance\([^)]*|case )\b({kinds})\b")
    files = Path(skfme.__file__).parent.rglob("*.py")
    found = {path.name for path in files if test.search(path.read_text("utf-8"))}
    assert found == {"changes.py", "resolve.py"}
