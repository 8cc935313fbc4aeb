import json
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "</script><img src=x onerror=\"document.title='ran'\"><!--<b>@@data@@"
SWEEP = """
local markup = exp.args.markup
local e = exp.experiment(markup, { description = markup, controls = { ["<b>name"] = markup } })
e:comment(markup)
local results = { cheap = { 0.5, 1 }, good = { 0.9, 10 }, [markup] = { 0.4, 5 } }
e:sweep {
  over = { model = { "cheap", "good", markup, "broken" } },
  repeats = 3,
  fn = function(vars, ctx)
    local quality, cost = table.unpack(results[vars.model] or error(markup))
    for step = 1, 3 do
      exp.get_run(ctx.run_id):record { step = step, loss = 1 / step / quality }
    end
    return { accuracy = quality + ctx.rep / 100, cost = cost, [markup .. "!"] = markup }
  end,
}
"""


@pytest.fixture
def show(exp):
    """Opens an experiment's report, and fails the test on any console message or request."""
    events = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        for kind in "console", "pageerror", "dialog":
            page.on(kind, lambda event: events.append(str(event)))
        page.on("request", lambda request: request.is_navigation_request() or events.append(request.url))

        def open_report(name):
            exp("report", name, "-o", "report.html")
            page.goto(Path("report.html").resolve().as_uri())
            return page

        yield open_report
    assert events == []


@pytest.fixture
def page(exp, show):
    exp("exec", "-", "--set", f"markup={MARKUP}", stdin=SWEEP, code=5)
    return show(MARKUP)


def cells(page, name):
    at = page.locator("th").all_inner_texts().index(name)
    return page.locator(f"tbody td:nth-child({at + 1})").all_inner_texts()


def test_the_table_sorts_by_keyboard_with_missing_cells_last(page):
    page.get_by_role("button", name="cost", exact=True).focus()
    for order in ["1", "5", "10", ""], ["10", "5", "1", ""]:
        page.keyboard.press("Enter")
        assert cells(page, "cost")[::3] == order


def test_a_filter_narrows_the_table_and_the_charts(page):
    for text, models in [("good", {"good"}), ("cost<6 accuracy>0.5", {"cheap"}), ("status = failed", {"broken"})]:
        page.fill("#filter", text)
        expect(page.locator("tbody td:nth-child(3)")).to_have_text([*models] * 3)
    expect(page.locator("#effects")).to_contain_text("No run to show")


def test_markup_is_shown_as_it_was_typed(page):
    for selector in "h1", "#hypothesis", "#controls dd", "#comments", "#failures", "tbody":
        expect(page.locator(selector)).to_contain_text(MARKUP)
    assert page.title().startswith(MARKUP)
    assert page.locator("img, b").count() == 0


def test_the_intervals_are_those_of_stats_for_the_metric_that_is_picked(page, exp):
    for metric in "accuracy", "cost":
        page.select_option("#metric", metric)
        spoken = page.locator("#effects svg").get_attribute("aria-label")
        best = json.loads(exp("stats", MARKUP, "--maximize", metric, "--format", "json"))["groups"][0]
        assert f"good: {best['mean']:.4g}, from {best['ci95'][0]:.4g} to {best['ci95'][1]:.4g}" in spoken


def test_the_front_holds_what_nothing_beats_and_each_run_has_its_curve(page):
    page.select_option("#cost", "cost")
    assert [text.split(":")[0] for text in page.locator("#tradeoff li").all_text_contents()] == [
        "model=cheap",
        "model=good",
    ]
    assert page.locator("#curves .curve").get_attribute("d").count("M") == 9


def test_it_fits_a_phone_and_follows_the_colour_scheme(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_ten_thousand_runs_make_a_small_page_that_still_sorts(exp, show):
    fn = "function(v) return {m = v.n % 977, cost = v.n % 13} end"
    exp("exec", "-", stdin=f"exp.experiment('e'):sweep{{over = {{n = exp.range(1, 10000)}}, fn = {fn}}}")
    page = show("e")
    assert page.locator("*").count() < 2000
    page.get_by_role("button", name="n", exact=True).dblclick()
    page.click("#next")
    assert cells(page, "n")[0] == "9900"


def test_an_empty_experiment_and_an_old_database_have_a_page(exp, show):
    Path(".exp").mkdir()
    shutil.copy(Path(__file__).parents[1] / "fixtures/exp-0.1.2.db", ".exp/experiments.db")
    expect(show("empty").locator("#progress")).to_contain_text("Runs: none")
    expect(show("cot-eval").locator("#failures")).to_contain_text("out of memory")


def test_numbers_sort_before_words(exp, show):
    exp("sweep", "e", "--independent", "depth=None,100,9,auto,10", "--", "echo", "{}")
    page = show("e")
    page.get_by_role("button", name="depth", exact=True).focus()
    for order in ["9", "10", "100", "None", "auto"], ["100", "10", "9", "auto", "None"]:
        page.keyboard.press("Enter")
        assert cells(page, "depth") == order


def test_the_filter_takes_a_name_that_holds_an_operator(exp, show):
    exp("sweep", "e", "--independent", "n=1,2", "--", "echo", '{"AP@IoU=0.5": {n}}')
    page = show("e")
    page.fill("#filter", "AP@IoU=0.5>1")
    expect(page.locator("tbody td:nth-child(3)")).to_have_text(["2"])


def test_close_numbers_do_not_look_alike(exp, show):
    exp("sweep", "e", "--independent", "n=1,2", "--", "echo", '{"accuracy": 0.9999999{n}23, "cost": 1.0000{n}}')
    page = show("e")
    assert cells(page, "accuracy") == ["0.99999991", "0.99999992"]
    expect(page.locator("#effects")).to_contain_text("0.99999992 (n=1)")
    expect(page.locator("#tradeoff")).to_contain_text("accuracy 0.99999991, cost 1.00001")


def test_it_opens_on_the_goal_and_counts_the_outdated_runs_that_it_leaves_out(exp, show):
    program = """echo "{\\"accuracy\\": 1, \\"wobble\\": $(($(cat base) + {n}))}" """
    for base in "10", "20":
        Path("base").write_text(base)
        exp("sweep", "e", "--independent", "n=1,2", "--input", "base", "--minimize", "wobble", "--", program)
    page = show("e")
    assert cells(page, "wobble") == ["21", "22"]
    expect(page.locator("#progress")).to_contain_text("Left out 2 outdated runs.")
    assert [page.input_value(choice) for choice in ("#metric", "#direction")] == ["wobble", "lower"]
