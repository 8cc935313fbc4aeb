"""The list, the header and the answer."""

import json
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def lua(exp, script, code=0):
    return exp("exec", "-", stdin=f"local e = exp.experiment('e') {script}", code=code)


def summary(exp, *flags):
    return json.loads(exp("stats", "e", "--format=json", *flags))["summary"]


@pytest.mark.both_browsers
def test_the_list_leads_to_the_answer_of_stats_and_markup_stays_text(exp, live):
    page = live()
    expect(page.locator("main")).to_contain_text("There are no experiments yet")
    exp("create", "e", "--description", MARKUP)
    fn = f"function(v, ctx) assert(v.p ~= 'bad', '{MARKUP}') return {{m = #v.p + ctx.rep / 9, rmse = ctx.rep}} end"
    sweep = f"over = {{p = {{'a', 'bad', '{MARKUP}'}}}}, repeats = 3, maximize = 'm', fn = {fn}"
    lua(exp, f"e:sweep{{{sweep}}}", code=5)
    exp("comment", "e", MARKUP)
    expect(page.locator(".verdict")).to_contain_text(summary(exp))
    page.get_by_role("link", name="e", exact=True).press("Enter")
    expect(page.locator(".summary")).to_have_text(summary(exp))
    for part in "header", ".standings", "[aria-label=Failures]", "[aria-label=Comments]":
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator(".bar-interval")).to_have_count(2)
    expect(page.locator(".tabs")).not_to_contain_text("Curves")
    page.get_by_label("Metric").select_option("rmse")
    expect(page.locator(".answer")).to_contain_text("does not guess")
    page.get_by_label("Better is").select_option("lower")
    expect(page.locator(".summary")).to_have_text(summary(exp, "--minimize=rmse"))
    page.locator("[aria-label=Failures] a").first.click()
    page.wait_for_function("() => location.hash.includes('run=')")


def test_a_report_holds_a_race_and_the_commonest_choices(exp, report):
    Path("c.csv").write_text("id\n" + "".join(f"{n}\n" for n in range(200)))
    fn = "function(v) return {ok = v.case % 10 < v.p, cost = v.p + v.case % 3} end"
    printed = lua(
        exp, f"print(e:race{{over = {{p = {{1, 6, 9}}}}, cases = 'c.csv', maximize = 'ok', fn = {fn}}}.summary)"
    )
    page = report("e")
    expect(page.locator(".answer")).to_contain_text(printed)
    expect(page.locator(".race .legend")).to_contain_text("p=1, out at")
    expect(page.locator(".standings .beaten")).to_have_count(2)
    page.get_by_label("Metric").select_option("cost")
    page.get_by_label("Better is").select_option("lower")
    expect(page.locator(".summary")).to_have_text(summary(exp, "--minimize=cost"))
    page = report("e", answer_by="p")
    expect(page.locator(".summary")).to_have_text(summary(exp, "--by=p"))


def test_a_search_with_two_goals_has_its_front_first_and_marks_infeasible_trials(exp, report):
    lua(
        exp,
        """e:search{space = {x = exp.int(1, 6), y = exp.int(0, 3)}, trials = 24, constraints = "size<5",
        fn = function(v) return {quality = v.x * 4 - v.y, size = v.x} end, maximize = "quality", minimize = "size"}""",
    )
    page = report("e")
    expect(page.locator("h2").first).to_have_text("The front")
    expect(page.locator(".best-trials tbody td:nth-child(2)")).to_have_text(["16", "12", "8", "4"])
    expect(page.locator(".front .legend")).to_contain_text("infeasible")
    expect(page.locator(".parallel .infeasible")).to_have_count(8)
    expect(page.locator(".shares li span:first-child")).to_have_text(["x", "y"])


def test_a_pruned_trial_is_shown_and_is_never_the_best(exp, live):
    # A pruned run ends on a better value than any other, since those turn worse later.
    early = 'for step in 1 2 3 4 5; do echo "step=$step m=$1"; done; [ -e stop ] && sleep 20; '
    late = 'echo >> seen; [ $(wc -l < seen) = 6 ] && touch stop; echo "step=6 m=-1"'
    Path("t.sh").write_text("set -- 5; [ -e stop ] && set -- 0; " + early + late)
    search = ["search", "e", "--metrics=log", "--maximize=m", "--prune=median", "--space=n=int(1,99)", "--trials=7"]
    exp(*search, "--", "sh", "t.sh", "{n}")
    page = live(experiment="e")
    expect(page.locator(".course figcaption")).to_have_text("7 trials, 1 pruned.")
    expect(page.locator(".course .legend")).to_contain_text("pruned")
    expect(page.locator(".best-trials")).not_to_contain_text("Trial 7")


def test_a_stop_reaches_an_open_page(exp, live):
    sweep = ["exp", "sweep", "e", "--independent=n=1,2", "--metrics=log", "--", "echo step=3 loss={n}; sleep 60"]
    exp("create", "e")
    page = live(experiment="e")
    with subprocess.Popen(sweep, stderr=subprocess.DEVNULL):
        expect(page.locator("[aria-label='Under way']")).to_contain_text("step 3 loss 1")
        expect(page.locator("header .state")).to_have_text("running")
        expect(page.locator(".tabs")).to_contain_text("Curves")
        exp("stop", "e")
    expect(page.locator("header .state")).to_have_text("stopped")
    expect(page.locator("[aria-label='Under way']")).to_have_count(0)
