import pytest

from skfme._report import figures


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small report's time, and most tests read only text."""
    monkeypatch.setattr(figures, "to_svg", lambda *_: "<svg></svg>")
