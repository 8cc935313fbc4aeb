"""The statistics of `exp check` against NumPy, and its Markdown and JUnit XML through real parsers."""

import itertools
import json
import xml.etree.ElementTree as ET
from pathlib import Path

import markdown
import numpy as np
import pytest

CASES, REPEATS = 7, 5


def over_draws(passed, tries, passes):
    """Averages over every way to pick so many of a case's repeats, and over the cases."""
    return np.mean([passes(draw) for case in passed for draw in itertools.combinations(case, tries)])


def expected(latency, passed):
    ranks = [0, 1, 25, 90, 95, 99.9, 100]
    return {
        "latency": np.mean(latency),
        "passed": np.mean(passed),
        "sum(latency)": np.sum(latency),
        "sum(passed)": np.sum(passed),
        "median(latency)": np.median(latency),
        "geomean(latency)": np.exp(np.mean(np.log(latency))),
        **{f"p{rank}(latency)": np.percentile(latency, rank) for rank in ranks},
        **{f"pass@{k}(passed)": over_draws(passed, k, any) for k in range(1, REPEATS + 1)},
        **{f"pass^{k}(passed)": over_draws(passed, k, all) for k in range(1, REPEATS + 1)},
    }


@pytest.mark.parametrize("layout", ["repeats", "cases", "per_case"])
def test_statistics_agree_with_numpy(exp, layout):
    random, cases = np.random.default_rng(1), 1 if layout == "repeats" else CASES
    data = {v: (random.lognormal(size=(cases, REPEATS)), random.random((cases, REPEATS)) < 0.55) for v in "ab"}
    for (v, (latency, passed)), case, rep in itertools.product(data.items(), range(cases), range(REPEATS)):
        row = {"latency": latency[case, rep], "passed": bool(passed[case, rep])}
        Path(f"{v}-{rep + 1}-{case}").write_text(
            json.dumps({"id": case, **row} if layout == "per_case" else row) + "\n"
        )
    Path("cases.jsonl").write_text("".join(f'{{"id": {case}}}\n' for case in range(cases)))
    how = {
        "repeats": ["--", "cat {v}-{rep}-0"],
        "cases": ["--cases", "cases.jsonl", "--", "cat {v}-{rep}-{case}"],
        "per_case": ["--per-case", "stdout", "--", "cat {v}-{rep}-*"],
    }
    exp("sweep", "e", "--independent", "v=a,b", "--repeats", REPEATS, *how[layout])
    wanted = {(f"{name}>=0", v): value for v in data for name, value in expected(*data[v]).items()}
    flags = [f"--require={text}" for text, v in wanted if v == "a"]
    results = json.loads(exp("check", "e", *flags, "--format", "json"))["requirements"]
    assert {(it["requirement"], it["key"]["v"]): it["value"] for it in results} == pytest.approx(wanted, rel=1e-12)


NAMES = [
    "a|b\\|c",
    "`code`*x*_y_~~z~~",
    "<img/src=x><!--]]>&amp;\"'",
    "[a](http://localhost/)![b](c)",
    "@all#12:tada:",
    "one\ntwo\x01\uffff",
]


def shown(name):
    return name.replace("\n", "\\n").replace("\x01", "\\x01")


@pytest.fixture
def report(exp):
    """Checks a change that doubles the time of benchmarks with odd names."""
    for v, rep in itertools.product([1, 2], range(1, 21)):
        rows = [{"name": name, "t": v * (100 + (rep * 7 + at * v) % 5)} for at, name in enumerate(NAMES)]
        Path(f"{v}-{rep}").write_text(json.dumps(rows))
    exp("sweep", NAMES[2], "--independent=v=1,2", "--repeats=20", "--per-case=stdout", "--", "cat {v}-{rep}")
    flags = ["--minimize=t", "--baseline=1", "--margin=3%", "--each-case", "--require=t<500"]
    return lambda kind: exp("check", NAMES[2], *flags, "--format", kind, code=7)


def test_users_text_stays_text_in_markdown(report):
    text = report("markdown")
    page = ET.fromstring(f"<div>{markdown.markdown(text, extensions=['tables'])}</div>".replace("\uffff", "?"))
    plain = {"div", "h3", "p", "strong", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in page.iter()} <= plain
    cells = {(cell.text or "").replace("\u2060", "") for cell in page.iter("td")}
    assert {shown(name).replace("\uffff", "?") for name in NAMES} <= cells
    assert NAMES[2] in page.find("h3").text
    assert not any(link in text for link in ["@all", "#12:", "http://", ":tada:"])


def test_junit_has_a_test_for_each_thing_that_is_gated(report):
    suite = ET.fromstring(report("junit")).find("testsuite")
    assert suite.get("name") == NAMES[2]
    tests = {test.get("name"): test.find("failure") is not None for test in suite.iter("testcase")}
    assert tests == {
        "the evidence is complete": False,
        "v=2": True,
        "v=2: t<500": False,
        **{"v=2: " + shown(name).replace("\uffff", "\\u{ffff}"): True for name in NAMES},
    }
    assert (int(suite.get("tests")), int(suite.get("failures"))) == (len(tests), sum(tests.values()))
