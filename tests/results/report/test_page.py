import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf import InputError, load, read_network
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.results.report.markup import tag
from reports import CASE_NAME, NAMES, PLOTS, SCRIPT, solved, with_bus_names


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(html)
        self.close()

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    @property
    def text(self):
        return "".join(self.texts)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]


@pytest.fixture
def report(tmp_path):
    def write(result):
        result.report(tmp_path / "report.html")
        return (tmp_path / "report.html").read_text("utf-8")

    return write


@pytest.mark.parametrize("name", NAMES)
def test_every_outcome_has_a_whole_report(name, report):
    result = solved(name)
    page = Page(report(result))
    text = page.text
    verdict = result.summary().splitlines()[0]
    assert text.index(verdict) < text.index("The grid") < text.index("Settings") < text.index("Versions")
    expected = [
        result.message if result.status in ("uncertified", "infeasible") else "",
        *result.notes,
        *result.unmet_limits["limit"][:5],
        *result.binding["limit"][:5],
    ]
    if result.risk:
        batch = f"one batch of up to {result.settings['samples_per_iteration']:,} samples"
        expected += [result.risk.words(), *result.risk.assumptions, batch]
        assert [each for each in page.values("id") if each in PLOTS] == list(PLOTS)
    if result.fallback:
        expected += ["Fallback: ", result.fallback.risk.words(), "uncertified dispatch"]
    for row in result.outages.query("status == 'unsecurable'").itertuples():
        expected += [row.name + row.limit, f"{row.shortfall:.3g} {row.unit}", "Outages by risk and by cost"]
    assert ("does not cover outages" in text) == bool(
        (result.risk or result.fallback) and result.outages.empty
    )
    assert [words for words in expected if words not in text] == []
    assert not re.search(r"\b(nan|inf|None)\b", text)
    ids = page.values("id")
    assert len(set(ids)) == len(ids)
    links = page.values("href") + page.values("xlink:href") + page.values("src")
    assert all(link.startswith("data:") or link[1:] in ids for link in links)


def test_a_saved_result_gives_the_same_file(report, tmp_path):
    solved("certified").save(tmp_path / "study.h5")
    assert report(load(tmp_path / "study.h5")) == report(solved("certified"))


def test_a_bad_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="there is no folder"):
        solved("certified").report(tmp_path / "absent" / "report.html")


def test_names_in_any_script_or_like_svg_reach_the_figures_unchanged(report):
    name = '\u5317\u4eac $a$ x="1.23456"'
    html = report(with_bus_names(name))
    figure = html[html.index('id="limits"') : html.index('id="dispatch"')]
    assert f"({name})" in Page(figure).text


def test_characters_that_no_page_can_hold_are_spelt_out(report):
    assert r"about a\x00\udc80b" in Page(report(with_bus_names("a\x00\udc80b"))).text


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]) | st.sampled_from("<>&\"'/;#"), min_size=1))
@settings(derandomize=True, deadline=None)
def test_any_text_stays_text(text):
    page = Page(tag("p", text, title=text))
    assert (page.elements, page.text) == ([("p", {"title": text})], text)


@pytest.mark.parametrize("name", NAMES)
def test_the_notebook_view_is_short_and_styles_only_itself(name):
    html = solved(name)._repr_html_()
    page = Page(html)
    assert solved(name).summary().splitlines()[0] in page.text
    assert sum(element == "tr" for element, _ in page.elements) <= 12
    selectors = re.findall(r"^(.*?) \{", page.texts[0], re.MULTILINE)
    assert selectors
    assert all(part.strip().startswith(".ddsopf") for each in selectors for part in each.split(","))


def test_the_notebook_view_keeps_names_as_text():
    page = Page(with_bus_names(SCRIPT)._repr_html_())
    assert "script" not in [element for element, _ in page.elements]
    assert f"({SCRIPT})" in page.text
    assert CASE_NAME in page.text
    assert "mathjax_ignore" in page.values("class")[0]


def test_a_grid_of_ten_thousand_buses_makes_a_small_file(report):
    result, case = solved("overloaded"), read_network("example").case
    index = np.arange(10_000).reshape(100, 100) + 1
    bus = np.repeat(case.bus[2:3], index.size, axis=0)
    bus[: len(case.bus)], bus[:, 0] = case.bus, index.ravel()
    ends = np.column_stack(
        [np.append(index[:, :-1], index[:-1, ::3]), np.append(index[:, 1:], index[1:, ::3])]
    )
    branch = np.repeat(case.branch[:1], len(ends), axis=0)
    branch[:, [col.F_BUS, col.T_BUS]] = ends
    network = build_network(replace(case, bus=bus, branch=branch, extras={}))
    html = report(type(result)(replace(result._run, network=network)))
    assert "10,000 buses and 13,266 branches" in html
    assert len(html) < 600_000
