"""Rows and models for reports, and reading a page back."""

import re
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfme import EffectsReport

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "a": rng.uniform(0, 20, 300),
        "b": rng.uniform(-4, 4, 300),
        "g": rng.choice(["p", "q", "r"], 300, p=[0.2, 0.6, 0.2]),
    }
)


def model(X):
    """The effects of b nearly cancel, those of g are small, and a's are all equal."""
    return 100 + 0.4 * X["a"] + X["b"] ** 2 + (X["g"] == "r")


def report_of(estimator=model, rows=X, y=None, **options):
    return EffectsReport(estimator, rows, y, **{"verbose": False, **options})


def text_of(markup):
    """Return what a reader sees, with plain minus signs."""
    markup = re.sub(r"<(style|script)>.*?</\1>", "", markup, flags=re.DOTALL)
    text = unescape(re.sub(r"<[^>]*>", " ", markup)).replace("\N{MINUS SIGN}", "-")
    return " ".join(text.split())


def sections_of(report):
    pattern = r'<section class="feature.*?</section>'
    return re.findall(pattern, report.html(), re.DOTALL)


def first_screen_of(report):
    return text_of(
        re.split(r"<h2>(?:The leading|All effects|This row)", report.html())[0]
    )


def part_of(report, name):
    pattern = rf'<section class="{name}".*?</section>'
    return re.search(pattern, report.html(), re.DOTALL)[0]


def caveats_of(report):
    return text_of(
        report.html().partition('<section id="caveats"')[2].partition(">")[2]
    )


def run_code(section, **names):
    """Run a section's code, and return its variables."""
    code = re.search(r"<code>(.*?)</code>", section, re.DOTALL)[1]
    exec(unescape(code), names)
    plt.close("all")
    return names
