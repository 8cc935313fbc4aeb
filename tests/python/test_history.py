"""Tables that real Optuna, MLflow and scikit-learn write."""

import json
import subprocess

import optuna
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

SEARCH = """
local e = exp.experiment("e")
local best = e:search {
  space = { x = exp.uniform(-5, 5), bias = exp.choice { true, false } }, minimize = "loss", trials = 32,
  fn = function(vars) return { loss = (vars.x - 2) ^ 2 + (vars.bias and 0 or 1) } end,
}
print(#e:runs(), best.output.loss)
"""


def runs(exp, name="e"):
    return json.loads(exp("run", "list", name, "--format", "json"))


def test_an_optuna_study_arrives_whole_and_once(exp, report):
    def objective(trial):
        x = trial.suggest_float("x", 1e-6, 1, log=True)
        if trial.number % 2:
            trial.suggest_int("depth", 1, 5)
        trial.set_user_attr("note", "a, 'b'\nc")
        if trial.number == 2:
            raise optuna.TrialPruned
        return float("nan") if trial.number == 3 else x * 2

    study = optuna.create_study()
    for trials, index in (6, True), (2, False):
        study.optimize(objective, n_trials=trials)
        study.ask()
        study.trials_dataframe().to_csv("study.csv", index=index)
        exp("import", "study.csv", "--name", "e")
    ended = [trial for trial in study.trials if trial.state.is_finished()]
    statuses = {"COMPLETE": "completed", "PRUNED": "pruned", "FAIL": "failed"}
    for run, trial in zip(runs(exp), ended, strict=True):
        assert run["vars"] == {name: str(value) for name, value in trial.params.items()}
        assert run["status"] == statuses[trial.state.name]
        assert (run["output"].get("value"), run["output"]["note"]) == (trial.value, "a, 'b'\nc")
        assert run["duration_s"] == pytest.approx(trial.duration.total_seconds(), abs=1e-5)
    assert "depth" in report("e").inner_text("body")


def test_several_objectives_keep_their_names(exp):
    study = optuna.create_study(directions=["minimize", "maximize"])
    study.optimize(lambda trial: (trial.suggest_int("n", 3, 3), 0.5), n_trials=1)
    exp("import", "-", "--name", "numbered", stdin=study.trials_dataframe().to_csv())
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.set_metric_names(["size", "acc"])
    exp("import", "-", "--name", "named", stdin=study.trials_dataframe().to_csv())
    assert runs(exp, "numbered")[0]["output"] == {"values_0": 3, "values_1": 0.5}
    assert runs(exp, "named")[0]["output"] == {"size": 3, "acc": 0.5}


def test_imported_trials_teach_a_search_and_it_refuses_those_without_its_goal(exp):
    def objective(trial):
        return (trial.suggest_float("x", -5, 5) - 2) ** 2 + (not trial.suggest_categorical("bias", [True, False]))

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=1))
    study.optimize(objective, n_trials=28)
    study.trials_dataframe().to_csv("study.csv")
    exp("import", "study.csv", "--name", "e", "--rename", "value=loss")
    count, loss = exp("exec", "-", stdin=SEARCH).split()
    assert int(count) == 32
    assert float(loss) < min(1e-3, study.best_value)

    exp("--db", "other.db", "import", "study.csv", "--name", "e")
    line = ["exp", "--db", "other.db", "exec", "-", "--quiet"]
    refused = subprocess.run(line, input=SEARCH, capture_output=True, text=True, check=False)
    assert refused.returncode == 1
    assert "--rename" in refused.stderr
    assert len(json.loads(exp("--db", "other.db", "run", "list", "e", "--format", "json"))) == 28


def test_mlflow_runs_arrive_oldest_first_and_count_as_done(exp, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    import mlflow

    mlflow.set_tracking_uri("sqlite:///mlflow.db")
    for lr, status in (1e-5, "FINISHED"), (0.1, "FINISHED"), (1, "FAILED"), (2, "KILLED"):
        mlflow.start_run()
        mlflow.log_params({"opt.lr": lr, "model": "small"})
        mlflow.log_metric("val/loss", lr / 3)
        mlflow.end_run(status)
    mlflow.search_runs().to_csv("runs.csv", index=False)
    for _ in range(2):
        exp("import", "runs.csv", "--name", "e")
    assert [(run["vars"]["opt.lr"], run["failure"], run["output"]["val/loss"]) for run in runs(exp)] == [
        ("1e-05", None, 1e-5 / 3),
        ("0.1", None, 0.1 / 3),
        ("1", "manual", 1 / 3),
        ("2", "interrupted", 2 / 3),
    ]
    sweep = 'print(exp.experiment("e"):sweep { over = { ["opt.lr"] = { 1e-5, 0.1, 1 } }, cmd = "echo {}" }.skipped)'
    assert exp("exec", "-", stdin=sweep) == "2"


@pytest.mark.filterwarnings("ignore")
def test_a_grid_search_of_scikit_learn_arrives_with_its_failed_fits(exp):
    grids = [{"C": [-1, 0.5, 2], "kernel": ["linear"]}, {"C": [2], "kernel": ["poly"], "degree": [2, 3]}]
    search = GridSearchCV(SVC(), grids, cv=2).fit(*load_iris(return_X_y=True))
    for index in True, False:
        pd.DataFrame(search.cv_results_).to_csv("cv.csv", index=index)
        exp("import", "cv.csv", "--name", "e")
    failed, *fitted = runs(exp)
    assert (failed["status"], float(failed["vars"]["C"])) == ("failed", -1)
    results = search.cv_results_
    for run, params, score in zip(fitted, results["params"][1:], results["mean_test_score"][1:], strict=True):
        assert {name: text if name == "kernel" else float(text) for name, text in run["vars"].items()} == params
        assert (run["status"], run["output"]["mean_test_score"]) == ("completed", score)
    sweep = 'print(exp.experiment("e"):sweep { over = { C = { 0.5, 2 }, kernel = "linear" }, cmd = "echo {}" }.skipped)'
    assert exp("exec", "-", stdin=sweep) == "2"
