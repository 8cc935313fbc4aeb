"""The grid of cases."""

import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"
LONG = "word " * 1000 + "the end"
# Variant a is right where n is even, and b where n is a multiple of 3. Both crash on case 7.
ANSWER = """
[ "$2" != 7 ] || { echo boom >&2; exit 1; }
echo "{\\"right\\": $(($2 % $1 == 0)), \\"answer\\": $(($2 * $1)), \\"why\\": \\"$(cat why.txt)\\"}"
"""


def sweep(exp, divisors):
    options = [f"--independent=by={divisors}", "--cases=cases.jsonl", "--maximize=right", "--jobs=2"]
    exp("sweep", "e", *options, "--", "sh", "answer.sh", "{by}", "{n}", code=5)


@pytest.fixture(autouse=True)
def experiment(exp):
    cases = [{"id": f"q{n}", "n": n, "topic": "it's low" if n < 5 else MARKUP, "text": LONG} for n in range(1, 61)]
    Path("cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    Path("answer.sh").write_text(ANSWER)
    Path("why.txt").write_text(MARKUP + LONG)
    sweep(exp, "2,3")


def ids(page):
    return page.locator(".case-grid tbody th").evaluate_all("cells => cells.map((cell) => cell.firstChild.data)")


@pytest.mark.both_browsers
def test_every_case_is_reached_whole_and_the_counts_are_those_of_diff(exp, live):
    page = live(experiment="e", tab="cases")
    diff = json.loads(exp("diff", "e", "2", "3", "--format=json"))
    expect(page.locator("thead")).to_contain_text(f"loses {diff['losses']}, wins {diff['wins']}")
    seen = []
    for number in 1, 2, 3:
        expect(page.get_by_label("Page", exact=False).last).to_have_value(str(number))
        seen += ids(page)
        if number < 3:
            page.get_by_role("button", name="Next").click()
    assert sorted(seen) == sorted(f"q{n}" for n in range(1, 61))
    last = page.locator("tbody tr", has_text=re.compile("^q60n"))
    assert last.locator("dd").all_text_contents() == ["60", MARKUP, LONG, "120", MARKUP + LONG, "180", MARKUP + LONG]

    page.get_by_role("link", name=f"wins {diff['wins']}").click()
    expect(page.get_by_role("button", name="Next")).to_have_count(0)
    assert sorted(ids(page)) == sorted(case["case"] for case in diff["cases"] if case["result"] == "win")

    page.get_by_label("Show").select_option("all_fail")
    expect(page.locator("tbody tr")).to_have_count(20)
    assert sorted(ids(page)) == sorted(f"q{n}" for n in range(1, 61) if n % 2 and n % 3)
    expect(page.locator("tbody tr", has_text=re.compile("^q7n"))).to_contain_text("exited with status 1")

    page.get_by_label("Show").select_option("disagree")
    page.get_by_role("link", name="it's low").first.click()
    expect(page.locator("tbody tr")).to_have_count(3)
    assert sorted(ids(page)) == ["q2", "q3", "q4"]


def test_a_better_variant_does_not_take_the_place_of_the_baseline(exp, live):
    page = live(experiment="e", tab="cases")
    expect(page.get_by_label("Baseline")).to_have_value("by=2")
    sweep(exp, "1,2,3")
    expect(page.locator("thead th").last).to_contain_text("by=1right 1 · loses 0, wins 29")
    expect(page.get_by_label("Baseline")).to_have_value("by=2")


def test_a_report_holds_the_three_lists(report):
    page = report("e", tab="cases", cases="disagree", case_page=2)
    expect(page.locator("tbody tr")).to_have_count(5)
    page.get_by_label("Show").select_option("all_fail")
    expect(page.locator("tbody tr")).to_have_count(20)
