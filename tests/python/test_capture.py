"""`capture`, against the real MLflow and W&B."""

import json
import os
import sys
from pathlib import Path

import pytest

PROGRAMS = Path(__file__).parent / "programs"
TORCH_PYTHON = os.environ.get("EXP_TEST_TORCH_PYTHON")

STARTS = {
    "mlflow": "import mlflow\nmlflow.set_experiment('mine')\nmlflow.log_params(config)\nlog = mlflow.log_metrics\n",
    "wandb": "import wandb\nwandb.login()\nwandb.init(project='mine', config=config)\nlog = wandb.log\n",
}


def program(library, body):
    config = "config = {'lr': 'logged', 'layers': 3, 'api_key': 'sk-' + 'hidden'}\n"
    Path("train.py").write_text("import os, sys, time\n" + config + STARTS[library] + body)
    return [sys.executable, "train.py"]


def runs(exp):
    listed = json.loads(exp("run", "list", "e", "--format", "json"))
    return [json.loads(exp("run", "show", run["id"], "--format", "json")) for run in listed]


def curve(run, key):
    return [(step["step"], step[key]) for step in run["steps"] if key in step]


@pytest.mark.parametrize("library", STARTS)
def test_runs_at_once_keep_their_own_metrics_and_points(exp, library):
    body = """
lr = float(sys.argv[1])
for step in (0, 10, 20):
    log({'val/loss': lr * step, 'odd': float('nan')}, step=step)
"""
    command = [*program(library, body), "{lr}"]
    sweep = ["sweep", "e", "--independent", "lr=1,2", "-j2", "--capture", library, "--", *command]
    exp(*sweep)
    exp(*sweep)
    found = sorted(runs(exp), key=lambda run: run["vars"]["lr"])
    assert [run["vars"] for run in found] == [{"lr": "1"}, {"lr": "2"}]
    for lr, run in enumerate(found, 1):
        assert run["output"] == {"val/loss": 20 * lr, "odd": "NaN", "params": {"lr": "logged", "layers": 3}}
        assert curve(run, "val/loss") == [(0, 0), (10, 10 * lr), (20, 20 * lr)]
    assert all(b"sk-hidden" not in path.read_bytes() for path in Path(".exp").glob("*.db*") if path.is_file())
    assert sorted(os.listdir()) == [".exp", "train.py"]


@pytest.mark.parametrize("library", STARTS)
def test_steps_arrive_in_time_for_pruning(exp, library):
    """The last run would wait for a minute before it ends and its library closes the file."""
    body = """
level = int(sys.argv[1])
for step in range(4 if level == 9 else 8):
    log({'loss': level + 1 / (step + 1)})
time.sleep(60 * (level == 9))
"""
    command = program(library, body)
    curves = "for step in 0 1 2 3 4 5 6 7; do echo '{\"step\": '$step', \"loss\": 1}'; done"
    exp("sweep", "e", "--independent", "level=1,2,3,4,5", "--minimize", "loss", "--", "sh", "-c", curves)
    exp("sweep", "e", "--independent", "level=9", "--prune", "median", "--capture", library, "--", *command, "{level}")
    [run] = [run for run in runs(exp) if run["vars"]["level"] == "9"]
    assert run["status"] == "pruned"
    assert curve(run, "loss")[:2] == [(0, 10), (1, 9.5)]


@pytest.mark.parametrize("library", STARTS)
def test_a_tracked_program(exp, library):
    body = "for step in 0, 1:\n    log({'loss': 1 / (3 + step)}, step=step)\n    print(f'epoch={step} loss=0.3 size=2')"
    exp("track", "e", "--capture", library, "--", *program(library, body), "--seed", "1")
    [run] = runs(exp)
    assert {**run["vars"], "command": ""} == {"command": "", "seed": "1", "lr": "logged", "layers": "3"}
    assert run["output"] == {"loss": 0.25, "epoch": 1, "size": 2}
    assert curve(run, "loss") == [(0, 1 / 3), (1, 0.25)]


def test_nested_runs_of_mlflow(exp):
    body = """
for fold in range(2):
    with mlflow.start_run(nested=True):
        mlflow.log_param('fold', fold)
        mlflow.log_metric('acc', fold)
mlflow.log_metric('acc', 0.5)
"""
    exp("sweep", "e", "--capture", "mlflow", "--db", "100% é #1/x.db", "--", *program("mlflow", body))
    [run] = json.loads(exp("run", "list", "e", "--db", "100% é #1/x.db", "--format", "json"))
    assert run["output"].pop("params") == {"lr": "logged", "layers": 3, "run2/fold": 0, "run3/fold": 1}
    assert run["output"] == {"acc": 0.5, "run1/acc": 0.5, "run2/acc": 0, "run3/acc": 1}


def test_a_tracking_uri_of_the_program_is_an_error(exp):
    body = "import mlflow\nmlflow.set_tracking_uri('elsewhere')\nmlflow.log_metric('acc', 1)\nprint('{\"lr\": 1}')"
    exp("sweep", "e", "--capture", "mlflow", "--", sys.executable, "-c", body.replace("{", "{ "), code=5)
    assert "sets its own tracking URI" in runs(exp)[0]["reason"]


TYPED = "x_history_value_encoding_typed=True, x_history_value_encoding_json=False"


@pytest.mark.parametrize("settings", ["dir='../outside'", f"dir='a/b', settings=wandb.Settings(silent=True, {TYPED})"])
def test_summary_media_and_a_folder_of_its_own_in_wandb(exp, settings):
    Path("inside").mkdir()
    Path("inside/train.py").write_text(f"""
import wandb
wandb.init(config={{'opt': {{'name': 'adam'}}}}, {settings})
wandb.config.update({{'late': [1, 2]}})
wandb.define_metric('acc', summary='max')
for acc in 0.25, 0.75, 0.5:
    wandb.log({{'acc': acc, 'val': {{'loss': -1}}, 'weights': wandb.Histogram([1, 2]), 'note': 'x' * 40000}})
wandb.log({{'note': 'done', 'ok': True}})
wandb.summary.update({{'best': {{'epoch': 1}}, 'gone': 1, 'far': float('inf')}})
del wandb.summary['gone']
""")
    exp("sweep", "e", "--capture", "wandb", "--cwd", "inside", "--", sys.executable, "train.py")
    [run] = runs(exp)
    assert run["output"].pop("params") == {"opt.name": "adam", "late": [1, 2]}
    summary = {"acc.max": 0.75, "best.epoch": 1, "far": "Infinity"}
    assert run["output"] == {"acc": 0.5, "val.loss": -1, "note": "done", "ok": True, **summary}
    assert curve(run, "acc") == [(0, 0.25), (1, 0.75), (2, 0.5)]


@pytest.mark.skipif(not TORCH_PYTHON, reason="EXP_TEST_TORCH_PYTHON names no Python with torch")
@pytest.mark.parametrize("library", STARTS)
@pytest.mark.parametrize("framework", ["lightning", "trainer"])
def test_the_callbacks_of_frameworks(exp, monkeypatch, framework, library):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_DISABLE_TELEMETRY", "1")
    exp("sweep", "e", "--capture", library, "--", TORCH_PYTHON, PROGRAMS / f"{framework}_model.py", library)
    [run] = runs(exp)
    key, rate, steps = "val_loss", "lr", [3, 7, 11]
    if framework == "trainer":
        key, rate, steps = {"mlflow": "eval_loss", "wandb": "eval/loss"}[library], "learning_rate", [4, 8, 12]
    assert run["output"][key] == float(Path("expected").read_text())
    assert run["output"]["params"][rate] == 0.05
    assert [step for step, _ in curve(run, key)] == steps
