"""The table for a paper, and the printed one."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skfme import AMEInference, Contrast, Multiply, infer_ame

FIGURES = ["estimate", "se", "ci_low", "ci_high", "p_value"]
NAME = r"[a_1] & 5% <b>|*x* $y$ #{z} \it ~^ --"


def made_up(**attrs):
    table = pd.DataFrame(
        [
            ("wc", Contrast("no", "yes"), 0.16412, 0.0441, 0.0777, 0.2506, 0.0002, 753),
            ("inc", 10, -12345.6, 2345.6, -16943.0, -7748.2, 0.0462, 1753),
            ("age", Multiply(1.1), 0.0, 0.0, 0.0, 0.0, np.nan, 753),
            (NAME, NAME, np.nan, np.nan, np.nan, np.nan, np.nan, 0),
        ],
        columns=[
            "feature",
            "step",
            "estimate",
            "se",
            "ci_low",
            "ci_high",
            "p_value",
            "n",
        ],
    )
    table.insert(2, "ame", table["estimate"])
    table.attrs = {"response": "probability of class <1>", "added": ["inc"], **attrs}
    covariance, positions = np.diag(table["se"] ** 2), np.arange(4)[np.newaxis]
    return AMEInference(
        table, covariance, "delta", 0.95, positions, sizes={"row": 1753}
    )


def cells_of(html):
    rows = ElementTree.fromstring(html).iter("tr")
    return [[cell.text or "" for cell in row] for row in rows]


def test_the_cells():
    *rows, (note,) = cells_of(made_up().to_html(labels={"inc": "Income", "idle": "?"}))
    assert rows == [
        ["Step", "Estimate", "SE", "95% CI", "p", "n"],
        ["wc: no to yes", "0.164", "0.044", "[0.078, 0.251]", "<0.001", "753"],
        ["Income + 10", "-12,346", "2,346", "[-16,943, -7,748]", "0.046", "1,753"],
        ["age times 1.1", "0", "0", "[0, 0]", "", "753"],
        [f"{NAME} set to {NAME}", "", "", "", "", "0"],
    ]
    assert note.startswith("Average marginal effects on the probability of class <1>.")
    assert "delta method" in note
    assert "1,753 rows" in note


def test_the_printed_table_has_one_estimate():
    lines = repr(made_up()).splitlines()
    assert lines[2].split() == ["Step", "Estimate", "SE", "95%", "CI", "p", "n"]
    assert " ".join(lines[3].split()) == (
        "wc: no to yes 0.164 0.044 [0.078, 0.251] <0.001 753"
    )


def test_markdown_shows_the_same_text_as_html():
    parser = pytest.importorskip("markdown_it").MarkdownIt("commonmark")
    html = parser.enable(["table", "strikethrough"]).render(made_up().to_markdown())
    *rows, (note,) = cells_of(made_up().to_html())
    assert cells_of(f"<div>{html}</div>") == rows
    assert ElementTree.fromstring(f"<div>{html}</div>").find("p").text == note


def test_latex_is_escaped():
    text = made_up().to_latex()
    assert r"{}[a\_1] \& 5\% $<$b$>$$|$*x* \$y\$ \#\{z\} \textbackslash{}it" in text
    assert "$<$0.001" in text
    assert "[$-$16,943, $-$7,748]" in text
    assert text.count(r" \\") == 5


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(tmp_path):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(start + made_up().to_latex() + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "t.pdf").exists()


def test_groups_targets_ratios_and_the_note():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=300), "side": np.arange(300) % 2})
    y = 10 + X[["x"]].to_numpy() + rng.normal(size=(300, 2))
    options = {"by": "side", "groups": X.index // 4, "target": "all", "ratio": True}
    options |= {"cv": 2, "n_repeats": 2, "confidence": 0.9, "random_state": 0}
    found = infer_ame(LinearRegression(), X, y, {"x": -0.5}, **options).adjust("fdr")
    heading, *rows, (note,) = cells_of(found.to_html({"side": "Side"}))
    assert "|".join(heading) == "Side|Target|Step|Estimate|SE|90% CI|p|Ratio|90% CI|n"
    assert [row[:3] for row in rows] == [[g, t, "x - 0.5"] for g in "01" for t in "01"]
    ratios = [float(row[7]) for row in rows]
    assert ratios == pytest.approx(found.table["ratio"], abs=0.001)
    assert "300 rows, 75 clusters, 2 folds, 2 random splits" in note
    assert "Benjamini" in note
    assert cells_of(found._repr_html_())[0][-4:] == [
        "ame",
        "overlap",
        "before",
        "after",
    ]
    with pytest.raises(TypeError, match="labels must be None or a dict"):
        found.to_latex(["x"])
