import shutil

import pytest

from reports import CASE_NAME, SCRIPT, solved, with_bus_names

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Text that pokes out of its figure, by more than a font's side bearing.
CLIPPED = """[...document.querySelectorAll("svg text")].filter(text => {
    const [inner, outer] = [text, text.ownerSVGElement].map(each => each.getBoundingClientRect());
    return Math.max(outer.left - inner.left, inner.right - outer.right,
                    outer.top - inner.top, inner.bottom - outer.bottom) > 4;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a result's report offline, and fails on any message, error or request that it causes."""
    page, events, path = browser.new_page(offline=True), [], tmp_path / "report.html"
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))

    def open_report(result):
        result.report(path)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert events == [path.as_uri()]


@pytest.mark.parametrize(("name", "figures"), [("partial", 7), ("overloaded", 1)])
def test_the_report_opens_offline_with_its_figures(visit, name, figures):
    page = visit(solved(name))
    assert page.locator(".verdict").inner_text() == solved(name).summary().splitlines()[0]
    sizes = [figure.bounding_box() for figure in page.locator("figure svg").all()]
    assert len(sizes) == figures
    assert all(size["width"] > 600 and size["height"] > 100 for size in sizes)
    assert page.evaluate(CLIPPED) == []


def test_a_bus_named_script_stays_text(visit):
    page = visit(with_bus_names(SCRIPT))
    assert page.locator("script").count() == 0
    assert page.evaluate("window.ran") is None
    assert page.title() == f"{CASE_NAME}: certified"
    for place in ("table", "#limits svg", "#prices svg", "#scenarios svg"):
        assert f"({SCRIPT})" in page.locator(place).text_content()


def test_the_report_fits_a_phone_and_a_sheet_of_paper(visit):
    page = visit(with_bus_names("W" * 300))
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 1000})  # A4 inside the margins
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= 681)")
