import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import matplotlib.style
import numpy as np
import pytest
from matplotlib.font_manager import FontProperties, findfont, get_font

from ddsopf import InputError
from ddsopf.results.plots.fonts import FONT
from ddsopf.results.plots.scenarios import _most_moved
from reports import PLOTS, solved, with_bus_names


def row_names(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def line(axes, label):
    return next(each for each in axes.lines if each.get_label().startswith(label))


def pixels(figure):
    file = io.BytesIO()
    figure.savefig(file, format="raw", dpi=40, facecolor="white")
    return file.getvalue()


@pytest.mark.parametrize("name", ["histories", None, ["grid"]])
def test_a_wrong_name_lists_the_names(name):
    with pytest.raises(InputError, match=", ".join(PLOTS)):
        solved("certified").plot(name)


def test_history_shows_each_iteration_the_target_and_the_bound():
    result = solved("certified")
    risk, cost = result.plot("history").axes
    np.testing.assert_array_equal(line(risk, "estimated").get_ydata(), result.history["risk"])
    np.testing.assert_array_equal(line(cost, "cost").get_ydata(), result.history["cost"])
    assert line(risk, "target, 5%").get_ydata()[0] == 0.05
    assert line(risk, "bound").get_ydata()[-1] == result.risk.upper_bound


def test_history_shows_a_bound_taken_after_the_last_iteration():
    result = solved("uncertified")
    assert result.risk.upper_bound in line(result.plot("history").axes[0], "bound").get_ydata()


def test_a_measure_in_the_users_units_is_no_percentage():
    risk = solved("weighted").plot("history").axes[0]
    assert line(risk, "target").get_label() == "target, 0.5"
    assert not any("%" in text for text in row_names(risk))
    assert not risk.get_ylabel().startswith("Probability")


def test_limits_show_the_dearest_one_passed_before_and_kept_after():
    result = solved("certified")
    dearest = result.binding.iloc[0]
    axes = result.plot("limits").axes[0]
    assert row_names(axes)[0] == dearest["limit"]
    assert axes.get_xlabel().endswith("(MVA)")
    before, after = (bars.get_segments()[0][:, 0] for bars in axes.collections)
    branch = result.branches.loc[dearest["number"]]
    assert after[1] == pytest.approx((branch["highest_loading"] - 1) * branch["rate_mva"])
    assert before[1] > max(after[1], 0)
    assert axes.lines[1].get_xdata()[0] == pytest.approx(-dearest["margin"])


def test_a_lower_limit_is_passed_to_the_right_too():
    result = solved("certified")
    lower = result.binding.query("side == 'min' and margin > 0").iloc[0]
    axes = next(axes for axes in result.plot("limits").axes if lower["limit"] in row_names(axes))
    row = row_names(axes).index(lower["limit"])
    assert axes.lines[1].get_xdata()[row] == pytest.approx(-lower["margin"])
    assert axes.collections[0].get_segments()[row][1, 0] > 0


def test_dispatch_bars_are_the_generator_tables_figures():
    result = solved("certified")
    moved, reserve, share = result.plot("dispatch").axes
    table = result.generators.loc[[int(name.split()[1]) for name in row_names(moved)]]
    assert len(table) > 1
    for bars, expected in (
        (moved.containers[0], table["p_mw"] - table["deterministic_p_mw"]),
        (reserve.containers[0], -table["reserve_down_mw"]),
        (reserve.containers[1], table["reserve_up_mw"]),
        (share.containers[0], 100 * table["participation"]),
    ):
        np.testing.assert_allclose(bars.datavalues, expected)


def test_prices_are_the_tables_figures():
    result = solved("certified")
    prices, added = result.plot("prices").axes
    np.testing.assert_allclose(
        prices.patches[0].get_data().values[::-1], sorted(result.buses["marginal_price"])
    )
    expected = result.binding.set_index("limit").loc[row_names(added), "added_cost"]
    np.testing.assert_allclose(added.containers[0].datavalues, expected)


def test_heat_map_cells_are_the_designed_scenarios():
    result = solved("certified")
    panels = result.plot("scenarios").axes[:2]
    names = row_names(panels[0])
    for axes, kind in zip(panels, "pq", strict=True):
        columns = [f"{kind}:{label.get_text()}" for label in axes.get_xticklabels()]
        np.testing.assert_allclose(axes.images[0].get_array(), result.designed_scenarios.loc[names, columns])


def test_a_crowded_heat_map_keeps_the_bus_of_a_small_local_scenario():
    changes = np.zeros((2, 100))
    changes[0, :90], changes[1, 95] = 50.0, -0.1
    assert 95 in _most_moved(changes, 20)


@pytest.mark.parametrize(("name", "table"), [("certified", "binding"), ("overloaded", "unmet_limits")])
def test_the_grid_names_the_critical_element(name, table):
    result = solved(name)
    first = getattr(result, table).iloc[0]
    tags = [text.get_text().replace(",", "").split() for text in result.plot("grid").axes[0].texts]
    assert any(words[0] == first["element"] and str(first["number"]) in words for words in tags)


@pytest.mark.parametrize(
    ("study", "name", "reason"),
    [
        ("calm", "scenarios", "no scenario"),
        ("infeasible", "prices", "no prices"),
        ("overloaded", "prices", "no dispatch"),
        ("calm", "outages", "no outages"),
        ("overloaded", "history", "before"),
    ],
)
def test_a_plot_with_nothing_to_show_says_why(study, name, reason):
    assert reason in solved(study).plot(name).texts[0].get_text()


def test_a_free_grid_has_no_premium_axis():
    result = solved("certified")
    run = replace(result._run, deterministic=replace(result._run.deterministic, cost=0.0))
    assert type(result)(run).plot("history").axes[1].child_axes == []


@pytest.mark.parametrize(
    ("name", "drawn"),
    [
        (r"$\nosuch{$ 5%", r"($\nosuch{$ 5%)"),
        ("a\nb\x00c", "(a b c)"),
        ("W" * 500, "(" + "W" * 22 + "\u2026)"),
    ],
    ids=["dollars", "controls", "long"],
)
def test_names_are_drawn_as_text(name, drawn):
    figure = with_bus_names(name).plot("prices")
    assert any(text.endswith(drawn) for text in row_names(figure.axes[1]))


def test_a_glyph_comes_from_another_font_or_is_spelt_out():
    """STIX, which comes with matplotlib, has the script g. Few machines have a font for Tangut."""
    assert not get_font(findfont(FontProperties(family=[FONT]))).get_char_index(0x210A)
    figure = with_bus_names("\u210a \U00017000").plot("limits")
    names = [text for axes in figure.axes for text in row_names(axes)]
    assert any(text.endswith(("(\u210a \\U00017000)", "(\u210a \U00017000)")) for text in names)
    assert figure._repr_png_().startswith(b"\x89PNG")  # a missing glyph would warn


def test_the_users_style_neither_changes_nor_spoils_a_plot():
    usual = pixels(solved("certified").plot("limits"))
    with matplotlib.style.context(["dark_background", {"text.usetex": True, "font.size": 30}]):
        before = matplotlib.rcParams.copy()
        figure = solved("certified").plot("limits")
        assert dict.__eq__(matplotlib.rcParams, before)
    assert pixels(figure) == usual


def test_neither_pyplot_nor_a_backend_is_started(tmp_path):
    solved("overloaded").save(tmp_path / "study.h5")
    code = (
        "import sys, ddsopf\n"
        "result = ddsopf.load('study.h5')\n"
        "result._repr_html_()\n"
        "assert 'matplotlib' not in sys.modules\n"
        "import matplotlib\n"
        "before = matplotlib.rcParams.copy()\n"
        "result.report('report.html'), result.plot('grid')\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "assert dict.__eq__(matplotlib.rcParams, before)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_outages_are_ranked_by_risk_and_by_cost():
    result = solved("partial")
    secured = result.outages.query("status == 'secured'")
    for axes, column, scale in zip(
        result.plot("outages").axes, ("risk", "added_cost"), (100, 1), strict=True
    ):
        ranked = secured[secured[column] * scale > 0.005].sort_values(column, ascending=False, kind="stable")
        assert row_names(axes) == ranked["name"].tolist()
        assert [bar.get_width() for bar in axes.patches] == pytest.approx(ranked[column] * scale)


def test_the_grid_names_the_outages_that_matter():
    figure = solved("partial").plot("grid")
    assert {"loss of =feeder", "loss of <i>$ring$</i>"} <= {text.get_text() for text in figure.axes[0].texts}
    assert {"unsecurable outage", "critical outage"} <= {text.get_text() for text in figure.legends[0].texts}


def test_the_grid_shows_each_islands_reference_and_the_dc_line():
    axes = solved("islands").plot("grid").axes[0]
    assert len(line(axes, "reference buses").get_xdata()) == len(line(axes, "DC line").get_xdata()) == 2
