"""`exp table`: its figures against pandas and SciPy, and its formats in the programs that read them."""

import io
import json
import subprocess
from itertools import combinations, product
from pathlib import Path

import markdown
import numpy as np
import pandas as pd
import pytest
from scipy import stats

NAMES = [
    r"\input{/none} 50% & $x_1^2$ #~",
    '[a] <b>bold</b> | *c* `d` "e" --f !`',
    "*naïve Łódź ąþ α≤β",
    "中文 Жук 🙂",
    "=1+1",
    "two\nlines ^^M",
]


def load(exp, runs, variables):
    """Stores each row as a run, with the columns that are not `variables` as its output."""
    points = [{"vars": {name: row.pop(name) for name in variables}, "output": row} for row in runs.to_dict("records")]
    Path("points.jsonl").write_text("\n".join(map(json.dumps, points)))
    Path("load.lua").write_text("""
      local e = exp.experiment("e")
      for line in io.lines("points.jsonl") do
        local point = exp.json.decode(line)
        e:start(point.vars):record(point.output)
      end""")
    exp("exec", "load.lua")


def cells(exp, *flags):
    return json.loads(exp("table", "e", *flags, "--format", "json"))["cells"]


@pytest.mark.parametrize("summary", ["mean", "geomean", "rank"])
def test_a_tuned_table_is_that_of_pandas(exp, summary):
    variables = ["method", "data", "lr", "seed"]
    runs = pd.DataFrame(product("abc", "xyz", ["0.1", "0.2", "0.3"], range(4)), columns=variables)
    runs[["val_acc", "test_acc"]] = np.random.default_rng(1).normal(0.8, 0.03, (len(runs), 2))
    runs = runs[(runs.method != "c") | (runs.data != "z")]
    load(exp, runs, variables)
    flags = "--rows method --across data --tune lr --maximize val_acc --value test_acc --summary"
    found = {(it["row"]["method"], *it["column"].values()): it for it in cells(exp, *flags.split(), summary)}

    settings = runs.groupby(["method", "data", "lr"])
    chosen = settings.val_acc.mean().groupby(["method", "data"]).idxmax()
    luckiest = runs.loc[runs.groupby(["method", "data"]).val_acc.idxmax()]
    assert list(luckiest.lr) != [lr for _, _, lr in chosen]
    for method, data, lr in chosen:
        values, cell = settings.get_group((method, data, lr)).test_acc, found[method, data]
        assert (cell["tuned"], cell["n"]) == ({"lr": lr}, 4)
        assert cell["estimate"] == pytest.approx(values.mean())
        assert cell["ci95"] == pytest.approx(stats.t.interval(0.95, 3, values.mean(), values.sem()))
    assert found["c", "z"]["estimate"] is None
    means = settings.test_acc.mean()[list(chosen)].droplevel("lr").unstack().dropna(axis=1)
    expected = {
        "mean": means.mean(axis=1),
        "geomean": means.apply(stats.gmean, axis=1),
        "rank": means.rank(ascending=False).mean(axis=1),
    }
    assert [found[method, summary]["estimate"] for method in "abc"] == pytest.approx(list(expected[summary]))


def test_every_summary_of_a_value_is_that_of_pandas(exp):
    variables = ["prompt", "case", "rep"]
    runs = pd.DataFrame(product("ab", range(8), range(1, 6)), columns=variables)
    random = np.random.default_rng(2)
    runs["ok"], runs["t"] = random.random(len(runs)) < 0.7, random.lognormal(size=len(runs))
    load(exp, runs, variables)

    def chance(passes):
        return lambda part: (
            part.groupby("case").ok.agg(lambda tries: np.mean([*map(passes, combinations(tries, 3))])).mean()
        )

    expected = {
        "ok": lambda part: part.ok.mean(),
        "pass@3(ok)": chance(any),
        "pass^3(ok)": chance(all),
        "sum(t)": lambda part: part.t.sum(),
        "median(t)": lambda part: part.t.median(),
        "p95(t)": lambda part: part.t.quantile(0.95),
        "geomean(t)": lambda part: stats.gmean(part.t),
    }
    table = pd.read_csv(io.StringIO(exp("table", "e", *(f"--value={text}" for text in expected), "--format", "csv")))
    assert len(table) == 2 * len(expected)
    for cell in table.itertuples():
        assert cell.estimate == pytest.approx(expected[cell.value](runs[runs.prompt == cell.prompt])), cell.value
        assert (cell.n, cell.best) == (8, False)


def test_names_stay_text_in_every_format_and_latex_compiles(exp):
    letters = "".join(map(chr, [*range(0xA1, 0x180), *range(0x391, 0x3CA)]))
    names = NAMES + [letters[at : at + 20] for at in range(0, len(letters), 20)]
    variables = ["my_way", "set", "seed"]
    runs = pd.DataFrame(product(names, ["a&b", "100%"], range(3)), columns=variables)
    runs["top_1%"] = runs.index // 6 - 3 + runs.seed / 10
    runs["t"] = 1e-12 * (1 + runs.seed)
    load(exp, runs[1:], variables)
    flags = ["table", "e", "--across", "set", "--maximize", "top_1%", "--value", "top_1%", "--summary", "mean"]

    exp(*flags, "-o", "one.tex")
    exp(*flags, "--value", "t", "-o", "two.tex")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\pdfpagewidth=40cm"
        r"\begin{document}\listoftables\input{one}\input{two}\end{document}"
    )
    for _ in range(2):
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], input=b"", capture_output=True, check=False)
        assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Missing character" not in Path("paper.log").read_bytes()
    page = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], text=True)
    for text in r"\input{/none} 50% &", "[a] <b>bold</b> | *c*", "--f", "[U+4E2D]", "a&b", "−1.90 ± 0.25":
        assert text in page

    html = markdown.markdown(exp(*flags, "--format", "markdown"), extensions=["tables"])
    assert html.count("<td") == 4 * len(names)
    assert "<b>" not in html and "<em>" not in html and "<code>" not in html
    assert html.count("<strong>") == 2
    table = pd.read_csv(io.StringIO(exp(*flags, "--format", "csv")))
    assert list(table.my_way.unique()) == [name.replace("=1", "'=1") for name in names]
