"""What all views share: the address, the way to the server, and news of the experiment itself."""

import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.both_browsers


@pytest.fixture(autouse=True)
def experiment(exp):
    exp("sweep", "e", "--independent=n=1,2", "--maximize=score", "--", "echo", '{"score": {n}}')


def test_back_undoes_a_choice_and_a_reload_keeps_one(live):
    page = live(experiment="e")
    page.get_by_role("link", name="Runs", exact=True).click()
    page.get_by_label("Filter", exact=True).fill("n > 1")
    page.keyboard.press("Enter")
    page.wait_for_function("() => location.hash.includes('where=')")
    page.reload()
    expect(page.get_by_label("Filter", exact=True)).to_have_value("n > 1")
    page.evaluate("history.back()")
    expect(page.get_by_label("Filter", exact=True)).to_have_value("")
    expect(page.locator(".tabs [aria-current]")).to_have_text("Runs")
    page.evaluate("history.back()")
    expect(page.locator(".tabs [aria-current]")).to_have_text("Answer")


def test_a_rename_and_a_deletion_reach_an_open_page(exp, live):
    page = live(experiment="e")
    expect(page.locator("h1")).to_have_text("e")
    exp("rename", "e", "f")
    expect(page.locator("h1")).to_have_text("f")
    exp("delete", "f", "--force")
    expect(page.get_by_role("alert")).to_contain_text("has been deleted")


@pytest.mark.parametrize("strips_prefix", [True, False])
def test_it_works_behind_a_proxy_with_a_prefix(exp, url, tab, strips_prefix):
    server, query = url.split("/?")
    prefix = "/user/me/proxy/8000"

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(prefix):
                return self.send_error(404)
            path = "/" + self.path.removeprefix(prefix) if strips_prefix else self.path
            try:
                reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(server + path)
            except urllib.error.HTTPError as refusal:
                reply = refusal
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.headers["Content-Type"])
            self.end_headers()
            self.wfile.write(reply.read())

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        tab.goto(f"http://127.0.0.1:{proxy.server_port}{prefix}?{query}#experiment=e")
        expect(tab.locator("h1")).to_have_text("e")
        exp("rename", "e", "f")
        expect(tab.locator("h1")).to_have_text("f")
        proxy.shutdown()
    expect(tab.get_by_role("alert").last).to_contain_text("no longer up to date")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_each_view_fits_a_phone_and_follows_the_colour_scheme(url, new_tab, scheme):
    page = new_tab(scheme, width=390)
    page.goto(f"{url}#experiment=e")
    expect(page.locator("h1")).to_have_text("e")
    for link in page.locator(".tabs a").all():
        link.click()
        expect(link).to_have_attribute("aria-current", "page")
        expect(page.get_by_text("Loading…")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
    assert (red < 100) == (scheme == "dark")
