import pytest

from tests.support.needs import program

# Without these, Chromium calls home at every start.
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import expect, sync_playwright

    path = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. The test then fails on any console error or warning, or any request to elsewhere."""
    context = browser.new_context(timezone_id="Asia/Kolkata")  # a zone in which a shift from UTC would show
    context.set_default_timeout(120_000)
    page = context.new_page()
    page.complaints, requests, homes = [], [], []
    page.on("console", lambda line: line.type in ("error", "warning") and page.complaints.append(line.text))
    page.on("pageerror", lambda error: page.complaints.append(error.stack))
    context.on("request", lambda request: requests.append(request.url))

    def open_page(place, width=1280):
        url = place if isinstance(place, str) else place.as_uri()
        homes.append(url.partition("#")[0])
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(url)
        page.wait_for_selector("body[data-ready]")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    open_page.page = page
    yield open_page
    ran = page.evaluate("window.ran")
    context.close()
    assert not ran
    assert page.complaints == []
    assert [url for url in requests if not url.startswith((*homes, "data:"))] == []
