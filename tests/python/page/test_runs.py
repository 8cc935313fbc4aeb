"""The table of runs, and the panel of one run or two."""

import json
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"
TRAIN = f"""
case $1 in
  2) echo 'ValueError: {MARKUP}' >&2; exit 1;;
  *) echo "{{\\"loss\\": $1, \\"{MARKUP}\\": \\"{MARKUP}\\"}}";;
esac
"""


def sweep(exp, values, code=0):
    Path("train.sh").write_text(TRAIN)
    points = "--independent=n=" + ",".join(map(str, values))
    exp("sweep", "e", points, "--minimize=loss", "--", "sh", "train.sh", "{n}", code=code)
    return [run["id"] for run in json.loads(exp("run", "list", "e", "--format=json"))]


def numbers(page):
    return page.locator(".run-table tbody td:nth-child(3)")


def search(page, words):
    page.get_by_label("Search").fill(words)
    page.keyboard.press("Enter")


@pytest.mark.both_browsers
@pytest.mark.parametrize("medium", ["live", "report"])
def test_runs_are_sorted_searched_and_opened_by_keyboard(exp, live, report, medium):
    failed = sweep(exp, [3, 2, 1, 4], code=5)[1]
    exp("run", "comment", failed, MARKUP)
    page = live(experiment="e", tab="runs") if medium == "live" else report("e", tab="runs")
    expect(numbers(page)).to_have_text(["4", "1", "2", "3"])
    page.get_by_role("button", name="loss").press("Enter")
    expect(numbers(page)).to_have_text(["1", "3", "4", "2"])
    page.keyboard.press("Enter")
    expect(numbers(page)).to_have_text(["4", "3", "1", "2"])
    search(page, "valueerror")
    expect(numbers(page)).to_have_text(["2"])
    link = page.get_by_role("link", name=failed[-8:])
    link.press("Enter")
    panel = page.locator(".run-panel")
    expect(panel).to_be_focused()
    expect(panel.locator(".log")).to_contain_text(f"ValueError: {MARKUP}")
    expect(panel.locator("dd", has_text=MARKUP)).to_have_count(1)
    expect(panel.locator(".command")).to_have_count(int(medium == "live"))
    main = page.locator("main").bounding_box()
    assert main["x"] + main["width"] <= panel.bounding_box()["x"] + 1
    page.keyboard.press("Escape")
    expect(panel).to_have_count(0)
    expect(link).to_be_focused()


def test_new_runs_wait_for_the_pointer_and_on_a_later_page(exp, live):
    sweep(exp, range(10, 62))
    page = live(experiment="e", tab="runs")
    first = numbers(page).first
    first.hover()
    exp("run", "start", "e", "--n=70")
    expect(page.get_by_role("button", name="1 new run")).to_be_visible()
    expect(first).to_have_text("61")
    page.locator("h1").hover()
    expect(first).to_have_text("70")
    page.get_by_role("button", name="Next").click()
    expect(numbers(page)).to_have_text(["12", "11", "10"])
    exp("run", "start", "e", "--n=71")
    offer = page.get_by_role("button", name="1 new run")
    expect(offer).to_be_visible()
    expect(numbers(page)).to_have_text(["12", "11", "10"])
    offer.click()
    expect(first).to_have_text("71")
    page.get_by_label("Filter", exact=True).fill("los < 1")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'loss'")


def test_a_log_follows_until_the_reader_scrolls_up(exp, live):
    Path("talk.sh").write_text(
        "seq 500; for word in one two; do until [ -e $word ]; do sleep 0.05; done; echo $word; done; echo '{\"x\": 1}'"
    )
    exp("create", "e")
    with subprocess.Popen(["exp", "sweep", "e", "--independent=n=1", "--", "sh", "talk.sh"]):
        try:
            page = live(experiment="e", tab="runs")
            page.locator(".run-table a").click()
            log = page.get_by_role("region", name="stdout")
            distance = "log => log.scrollHeight - log.scrollTop - log.clientHeight"
            expect(log).to_contain_text("500")
            Path("one").touch()
            expect(log).to_contain_text("one")
            assert log.evaluate(distance) < 4
            log.evaluate("log => log.scrollTo(0, 100)")
            Path("two").touch()
            offer = page.get_by_role("button", name="Show new output")
            expect(offer).to_be_visible()
            assert log.evaluate("log => log.scrollTop") == 100
            offer.click()
            expect(log).to_contain_text("two")
            assert log.evaluate(distance) < 4
        finally:
            Path("one").touch()
            Path("two").touch()


def test_new_artifacts_are_previewed_as_images_or_text_and_a_deletion_is_shown(exp, live):
    [run] = sweep(exp, [1])
    page = live(experiment="e", run=run)
    expect(page.locator(".run-panel")).to_contain_text("completed")
    files = {
        "model.pt": "\0" * 100_000,
        "a.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20" onload="alert(1)"/>',
        "a.html": MARKUP,
    }
    for name, text in files.items():
        Path(name).write_text(text)
        exp("run", "artifact", run, name)
    expect(page.locator(".artifacts img")).to_have_js_property("naturalWidth", 30)
    expect(page.locator(".artifacts pre")).to_have_text(MARKUP)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download model.pt").click()
    assert download.value.suggested_filename == "model.pt"
    assert download.value.path().read_text() == files["model.pt"]
    exp("run", "rm", run, "--force")
    expect(page.locator(".run-panel").get_by_role("alert")).to_contain_text("has been deleted")


@pytest.mark.parametrize("width", [1280, 390])
def test_two_runs_stay_as_chosen(exp, url, new_tab, width):
    a, b = sweep(exp, [1, 3])
    page = new_tab(width=width)
    page.goto(f"{url}#experiment=e&tab=runs")
    page.get_by_role("link", name=a[-8:]).click()
    page.get_by_role("button", name="Compare").click()
    link = page.get_by_role("link", name=b[-8:])
    link.click()
    loss = page.locator(".run-differences tr", has_text="loss").locator("td")
    expect(loss).to_have_text(["loss", "1", "3"])
    sweep(exp, [4])
    expect(page.locator(".offer")).to_have_text("1 new run")
    expect(loss).to_have_text(["loss", "1", "3"])
    page.get_by_role("button", name="Swap").click()
    expect(loss).to_have_text(["loss", "3", "1"])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_role("button", name="Close").click()
    expect(link).to_be_focused()
