import sys

import pytest

from edgeplace.errors import UnavailableError
from edgeplace.plots import Panel, Series, Style, check_plot_path, plot_front, plot_panels
from edgeplace_solvers.placement.problem import Cost


@pytest.mark.slow
def test_a_front_is_drawn_for_each_app_under_its_own_name(tmp_path):
    front = [Cost(0.05, 0.4, 1), Cost(0.1, 0.1, 1)]
    plot_front({"shop": front, r"$\odd$": front[:1]}, {"shop": front[1]}, tmp_path / "front.svg")
    drawing = (tmp_path / "front.svg").read_text()
    assert all(text in drawing for text in ("shop", r"$\odd$", "chosen", "Latency (ms)"))


@pytest.mark.slow
@pytest.mark.parametrize("style", Style)
def test_every_style_draws_categories_spreads_and_a_log_axis(style, tmp_path):
    series = (Series("first", ["few", "many"], [1, 30], [0.1, 2]), Series("second", ["many"], [5]))
    plot_panels(
        [Panel("Sizes", "x", "y", series, style, log_y=True, levels=(("limit", 9),))], tmp_path / "a.svg"
    )
    drawing = (tmp_path / "a.svg").read_text()
    assert all(text in drawing for text in ("few", "second", "limit"))
    assert "mathdefault" not in drawing


def test_a_missing_matplotlib_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UnavailableError, match=r"\[plot\]"):
        check_plot_path(tmp_path / "a.png")
