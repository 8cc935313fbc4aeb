import json
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_python_can_drive_a_run(exp):
    exp("create", "my-exp")
    run = exp("run", "start", "my-exp", "--temp=0.7")
    exp("run", "record", run, "--output", json.dumps({"accuracy": 0.1 + 0.2, "loss": float("nan")}))
    rows = json.loads(exp("compare", "my-exp", "--format", "json"))
    assert rows == [{"run": run, "temp": "0.7", "accuracy": 0.1 + 0.2, "loss": "NaN"}]


def test_the_recorded_numbers_are_those_of_the_script_run_by_hand(exp):
    exp("exec", EXAMPLES / "digits/grid.lua")
    rows = json.loads(exp("compare", "svc", "--format", "json"))
    assert len(rows) == 6
    for row in rows:
        command = [sys.executable, EXAMPLES / "digits/svc.py", "--C", row["C"], "--gamma", row["gamma"]]
        assert json.loads(subprocess.check_output(command)).items() <= row.items()
    (known,) = [row for row in rows if (row["C"], row["gamma"]) == ("10", "0.001")]
    assert known["accuracy"] == pytest.approx(0.97607, abs=1e-5)


def test_a_search_on_a_real_learner_prunes(exp):
    exp("exec", EXAMPLES / "digits/search.lua", "--set", "trials=12")
    runs = json.loads(exp("run", "list", "sgd", "--format", "json"))
    assert {run["status"] for run in runs} == {"completed", "pruned"}
    assert max(run["output"]["accuracy"] for run in runs) > 0.9


def test_prompts_are_compared_on_a_real_model(exp):
    pytest.importorskip("transformers", reason="needs torch and transformers, several gigabytes")
    exp("exec", EXAMPLES / "prompts/sweep.lua", "--", sys.executable, EXAMPLES / "prompts/ask.py")
    flags = ["--maximize=correct", "--by=style", "--pair-by=case", "--format=json"]
    groups = json.loads(exp("stats", "review-prompts", *flags))["groups"]
    assert [group["n"] for group in groups] == [16, 16]
    assert groups[0]["mean"] > 0.6
