"""The page in Chromium. These tests are skipped without it, or without playwright."""

import shutil

import numpy as np
import pytest

from tests.report.pages import X, model, report_of

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

# These keep the browser itself off the network.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
LONG = "a_very_long_name_without_any_space_" * 2


@pytest.fixture(scope="module")
def report():
    def two_outputs(X):
        X = X.rename(columns={LONG: "a"})
        return np.c_[model(X), -1000 * X["a"]]

    return report_of(two_outputs, X.rename(columns={"a": LONG}))


@pytest.fixture(scope="module")
def row_report():
    rows = X.rename(columns={"a": LONG})
    return report_of(
        lambda X: X[LONG] + X["b"], rows[:1], X_train=rows, at_most=5, n_features=1
    )


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Open markup as a file; afterwards, check that it asked for and logged nothing."""
    page, events = browser.new_page(), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.on("request", lambda request: events.append(request.url))
    path = tmp_path / "page.html"

    def open_page(markup, width=1280):
        path.write_text(markup, encoding="utf-8")
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert events == [path.as_uri()]


def column(page, number):
    return page.locator(
        f".effects tbody tr:visible td:nth-child({number})"
    ).all_inner_texts()


def sort_by(page, name):
    page.get_by_role("button", name=name).click()


@pytest.mark.parametrize("width", [400, 1280])
def test_sorting_filtering_and_switching(visit, report, width):
    page = visit(report.html(), width)
    ames = report.table.query("target == 0").sort_values("ame", ascending=False)
    sort_by(page, "Average effect")
    assert column(page, 1) == list(ames["feature"])
    sort_by(page, "Average effect")
    assert column(page, 1) == list(ames["feature"][::-1])
    sort_by(page, "Feature")
    assert column(page, 1) == [LONG, "b", "g", "g"]

    page.get_by_role("searchbox").fill("Q TO P")
    assert column(page, 2) == ["from q to p"]
    page.get_by_role("searchbox").fill("long")
    assert column(page, 3) == ["+2.00"]

    page.get_by_role("button", name="1", exact=True).click()
    assert column(page, 3) == ["\N{MINUS SIGN}5,000"]
    assert "lowers the prediction (output 1) by 5,000" in page.inner_text("main")
    assert "output 0" not in page.inner_text("main")


@pytest.mark.parametrize("width", [320, 400, 700, 900, 1280])
def test_nothing_scrolls_sideways(visit, report, width):
    page = visit(report.html(), width)
    for summary in page.locator("summary:visible").all():
        summary.click()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("width", [400, 1280])
def test_the_first_screen_has_findings_and_ranked_effects(visit, report, width):
    page = visit(report.html(), width)
    for part in (".findings li p", ".ranking .bar"):
        box = page.locator(part).first.bounding_box()
        assert 0 < box["y"] + box["height"] < 800


@pytest.mark.parametrize("width", [320, 1280])
def test_a_page_for_one_row_fits(visit, row_report, width):
    page = visit(row_report.html(), width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    box = page.locator(".findings").first.bounding_box()
    assert box["y"] + box["height"] < 800


@pytest.mark.parametrize("width", [400, 1280])
def test_no_name_is_broken_in_mid_word(visit, width):
    name = "Hochschulzugangsberechtigung"
    rows = X.rename(columns={"a": name}).replace("r", "a label of many words " * 5)
    report = report_of(lambda X: X[name] + X["g"].str.len(), rows, n_features=0)
    count_lines = """cells => cells.map(cell => {
        const range = document.createRange();
        range.selectNodeContents(cell);
        return range.getClientRects().length;
    })"""
    cells = visit(report.html(), width).get_by_text(name, exact=True)
    assert cells.evaluate_all(count_lines) == [1, 1]


def test_in_a_notebook(visit, report):
    cell = '<meta charset="utf-8"><link rel="icon" href="data:,"><h1>Notes</h1>'
    page = visit(cell + report._repr_html_())
    frame = page.frame_locator("iframe")
    sort_by(frame, "Feature")
    assert column(frame, 1) == [LONG, "b", "g", "g"]
    frame.get_by_role("link", name="caveats").click()
    assert frame.locator("#caveats").bounding_box()["y"] < 800
    assert (
        page.evaluate("getComputedStyle(document.querySelector('h1')).fontSize")
        == "32px"
    )
