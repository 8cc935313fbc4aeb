"""The numbers of `exp plot`, against pandas and SciPy."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

SWEEP = r"""
exp.experiment("e"):sweep {
  over = { size = { 1, 3, 10, 30 }, decay = { 0, 1 }, seed = { 1, 2, 3 } },
  cmd = { "cat", "{size}-{decay}-{seed}.jsonl" },
}
"""


@pytest.fixture
def steps(exp):
    random = np.random.default_rng(0)
    rows = [
        {"size": size, "decay": decay, "seed": seed, "step": step, "loss": random.lognormal(decay, 0.2) / size / step}
        for size in (1, 3, 10, 30)
        for decay in (0, 1)
        for seed in (1, 2, 3)
        for step in range(1, 6)
    ]
    table = pd.DataFrame(rows)
    for (size, decay, seed), run in table.groupby(["size", "decay", "seed"]):
        lines = (json.dumps(row) + "\n" for row in run[["step", "loss"]].to_dict("records"))
        Path(f"{size}-{decay}-{seed}.jsonl").write_text("".join(lines))
    Path("sweep.lua").write_text(SWEEP)
    exp("exec", "sweep.lua")
    return table


def assert_means(printed, table, keys):
    # The runs of one seed share its luck, so they are averaged first.
    losses = table.groupby([*keys, "seed"]).loss.mean().groupby(keys)
    low, high = stats.t.interval(0.95, losses.count() - 1, losses.mean(), losses.sem())
    ours = pd.read_csv(io.StringIO(printed)).sort_values([*keys[:-1], "x"])
    assert list(ours.columns) == [*keys[:-1], "x", "y", "low", "high", "n"]
    expected = np.column_stack([losses.mean().reset_index(), low, high, losses.count()])
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_means_and_intervals(exp, steps):
    plot = ["plot", "e", "--y=loss", "--format=csv"]
    assert_means(exp(*plot, "--facet=decay"), steps, ["decay", "size", "step"])
    assert_means(exp(*plot, "--by=size"), steps, ["size", "step"])
    last = steps[steps.step == 5]
    assert_means(exp(*plot, "--x=size"), last, ["decay", "size"])
    assert_means(exp(*plot, "--kind=heatmap", "--x=decay", "--by=size"), last, ["size", "decay"])


def test_the_slope(exp, steps):
    plot = json.loads(exp("plot", "e", "--y=loss", "--x=size", "--log=x,y", "--where=decay=1", "--format=json"))
    means = steps[(steps.step == 5) & (steps.decay == 1)].groupby("size").loss.mean()
    line = stats.linregress(np.log(means.index), np.log(means))
    fit = plot["series"][0]["fit"]
    assert [fit["slope"], fit["factor"]] == pytest.approx([line.slope, np.exp(line.intercept)])
    assert fit["ci95"] == pytest.approx(stats.t.interval(0.95, len(means) - 2, line.slope, line.stderr))
