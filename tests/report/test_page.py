"""The page as a file, and the ways to get at it."""

import io
import pickle
import re
import subprocess
import sys
import webbrowser
from html import unescape
from html.parser import HTMLParser

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skfme._report import page
from tests.report.pages import X, caveats_of, report_of, sections_of, text_of

NAME, LABEL = "<b>$x$ 1.2345 价格</b>", '</script><img src="x">'


@pytest.fixture(scope="module")
def report():
    rows = X.replace("r", LABEL).rename(columns={"a": NAME})
    with mpl.rc_context({"text.usetex": True, "figure.facecolor": "#123456"}):
        return report_of(
            lambda X: X[NAME] * (X["g"] == LABEL), rows, title="<i>Mine</i> & yours"
        )


class Tags(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.found = []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


def test_names_and_labels_stay_text(report):
    assert "<b>$x$" not in report.html()
    assert not {"img", "iframe"} & {tag for tag, _ in Tags(report.html()).found}
    assert "<i>Mine</i> & yours" in text_of(report.html())
    drawn = " ".join(re.findall(r"<text[^>]*>(.*?)</text>", report.html()))
    assert NAME in unescape(drawn)
    assert "</script><img" in unescape(drawn)
    assert report.warnings == []


def test_a_step_in_two_features_gets_a_histogram():
    report = report_of(features=[{"a": 1, "b": 1}])
    assert "<svg" in sections_of(report)[0]
    assert report.warnings == []


def test_the_page_refers_only_to_itself(report):
    tags = Tags(report.html()).found
    ids = [attributes["id"] for _, attributes in tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    links = [a[key] for _, a in tags for key in ("href", "src") if key in a]
    links += re.findall(r"url\((.*?)\)", report.html())
    assert {link for link in links if link[1:] not in ids} == {"data:,"}
    assert "http" not in report.html().replace("http-equiv", "")


def test_the_users_style_and_figures_are_left_alone(report):
    assert "#123456" not in report.html()
    settings = dict(mpl.rcParams)
    report_of(n_features=1)
    assert dict(mpl.rcParams) == settings
    assert plt.get_fignums() == []


def test_writing(report, tmp_path):
    report.write_html(tmp_path / "a.html")
    report.write_html(str(tmp_path / "b.html"))
    with open(tmp_path / "c.html", "w", encoding="cp1252") as file:
        report.write_html(file)
    report.write_html(binary := io.BytesIO())
    a, b, c = ((tmp_path / f"{name}.html").read_text("utf-8") for name in "abc")
    assert a == b == binary.getvalue().decode() == report.html()
    assert text_of(c) == text_of(a)
    with pytest.raises(TypeError, match="path must be a path or an open file"):
        report.write_html(None)


def test_opening(report, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    path = report.open()
    assert opened == [path.as_uri()]
    assert path.read_text("utf-8") == report.html()
    path.unlink()


def test_a_notebook_gets_one_frame(report):
    ((tag, attributes),) = Tags(report._repr_html_()).found
    assert (tag, attributes["srcdoc"]) == ("iframe", report.html())


def test_a_pickle_holds_neither_the_model_nor_the_rows(report):
    stored = pickle.dumps(report)  # its model is a lambda, which cannot be pickled
    assert pickle.loads(stored).html() == report.html()
    assert X["b"].to_numpy()[:2].tobytes() not in stored


def test_many_outputs_and_steps_stay_within_the_size_limit():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 210)))
    report = report_of(
        lambda X: np.outer(X.sum(axis=1), range(1, 15)), rows, n_features=0
    )
    assert len(report.table) == 14 * 210
    assert len(report.html().encode()) < 3_000_000 - page.BYTES_OF_SECTIONS
    assert "the first 200 of 210 effects" in caveats_of(report)
    assert "the first 12 of 14 classes or outputs" in caveats_of(report)


def test_figures_give_way_to_the_size_limit(monkeypatch):
    monkeypatch.setattr(
        page, "BYTES_OF_SECTIONS", len(sections_of(report_of(n_features=1))[0]) + 11_000
    )
    report = report_of()
    assert ["<svg" in section for section in sections_of(report)] == [
        True,
        False,
        False,
    ]
    assert "The last figures are left out" in caveats_of(report)

    monkeypatch.setattr(page, "BYTES_OF_SECTIONS", 5000)
    assert len(sections_of(report_of())) == 1


@pytest.mark.parametrize("verbose", [True, False])
def test_progress(verbose, capsys):
    report_of(n_features=0, verbose=verbose)
    assert ("100%" in capsys.readouterr().err) == verbose


def test_importing_skfme_loads_no_heavy_library():
    code = (
        "import skfme, sys; print({'jinja2', 'matplotlib', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
