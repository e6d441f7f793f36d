import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import program


@pytest.fixture(scope="module")
def browser():
    """For one module only, since asyncio cannot run beside playwright's own loop."""
    expect.set_options(timeout=30_000)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program("chromium"), args=["--no-sandbox"])


@pytest.fixture
def new_context(browser):
    """No page may throw or ask another host. The time zone shows any use of local time."""
    contexts, faults = [], []

    def check(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:")):
            faults.append(request.url)

    def make(plots=False, **options):
        context = browser.new_context(timezone_id="Asia/Kathmandu", **options)
        context.on("weberror", lambda failure: faults.append(failure.error))
        context.on("request", check)
        if not plots:  # They take seconds.
            context.route("**/plotly.js", lambda route: route.abort())
        contexts.append(context)
        return context

    yield make
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture
def page(new_context):
    return new_context().new_page()
