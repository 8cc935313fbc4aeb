import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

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


def by_hand(*command):
    return subprocess.check_output([sys.executable, *map(str, command)], text=True)


def test_a_hydra_program_runs_unchanged(exp):
    exp("exec", EXAMPLES / "hydra/sweep.lua")
    rows = json.loads(exp("compare", "forest", "--format=json"))
    assert len(rows) == 4
    assert not Path("outputs").exists()
    for row in rows:
        assert list(row) == ["run", "model.bootstrap", "model.depth", "accuracy", "spread"]
        printed = by_hand(EXAMPLES / "hydra/forest.py", *(f"{name}={row[name]}" for name in list(row)[1:3]))
        assert f"accuracy: {row['accuracy']:.4f}, spread: {row['spread']:.4f}" in printed


def test_a_training_in_slices_has_the_curve_of_one_in_one_piece(exp):
    exp("exec", EXAMPLES / "tensorboard/sweep.lua")
    runs = json.loads(exp("run", "list", "line", "--where=lr=1", "--format=json"))
    assert (runs[0]["failure"], runs[-1]["status"]) == ("timeout", "completed")
    by_hand(EXAMPLES / "tensorboard/fit.py", "--lr=1", "--out=whole", "--pause=0")
    whole = {event.step: event.value for event in EventAccumulator("whole").Reload().Scalars("train/loss")}
    steps = json.loads(exp("run", "show", runs[-1]["id"], "--format=json"))["steps"]
    assert len(whole) == 30
    assert {step["step"]: step["train/loss"] for step in steps} == pytest.approx(whole, rel=1e-6)


def test_a_benchmark_gives_the_figures_of_its_file(exp):
    exp("exec", EXAMPLES / "benchmark/sweep.lua")
    rows = json.loads(exp("compare", "gzip", "--format=json"))
    subprocess.run(["hyperfine", "--runs=2", "--export-json=hand.json", "seq 300000 | gzip -1"], check=True)
    (hand,) = json.loads(Path("hand.json").read_text())["results"]
    assert (rows[0]["results"][0]["command"], rows[0]["results"][0].keys()) == (hand["command"], hand.keys())
    for row, run in zip(rows, json.loads(exp("run", "list", "gzip", "--format=json")), strict=True):
        assert row["results[0].mean"] == json.loads(Path(run["dir"], "times.json").read_text())["results"][0]["mean"]


def stand_in(text):
    """Returns the command of a persistent model whose answer is the Python expression `text`."""
    Path("model.py").write_text(
        "import json, sys\n"
        "print(file=open('loaded', 'a'), flush=True)\n"
        "for request in map(json.loads, sys.stdin):\n"
        "    print(file=open('asked', 'a'), flush=True)\n"
        "    vars = request['vars']\n"
        f"    print(json.dumps(dict(run_id=request['run_id'], text={text})))\n"
    )
    return [sys.executable, "model.py"]


def test_the_race_of_prompts_finds_the_one_that_works(exp):
    # This stands in for a model. It knows each review's label, but gives it only when it is asked for one word.
    model = stand_in("vars['label'] if 'one word' in vars['ask'] else 'maybe'")
    exp("exec", EXAMPLES / "prompts/race.lua", "--", *model)
    assert len(Path("loaded").read_text()) <= 2
    stats = json.loads(exp("stats", "review-prompts", "--format=json"))
    leader = stats["finding"]["leader"]
    assert (leader["vars"]["style"], leader["mean"]) == ("explicit", 1)
    assert max(group["n"] for group in stats["groups"]) < 60


def test_a_changed_grader_pays_for_no_generation(exp):
    model = stand_in("'It is good.' if 'sentiment' in vars['ask'] else 'negative'")
    exp("exec", EXAMPLES / "prompts/race.lua", "--budget=runs=50", "--", *model)
    strict = (EXAMPLES / "prompts/grade.lua").read_text().replace('"good", ', "")
    means = []
    for script in [strict, (EXAMPLES / "prompts/grade.lua").read_text()]:
        Path("grade.lua").write_text(script)
        exp("exec", "grade.lua", "--refresh")
        (group,) = json.loads(exp("stats", "review-grades", "--where=style=polite", "--by=style", "--format=json"))[
            "groups"
        ]
        means.append(group["mean"])
    assert means[0] == 0 < means[1]
    assert len(Path("asked").read_text()) == 50


def made_by_stages(name):
    """Returns the files with this name in the folders of runs, each with the time at which it was written."""
    return {path: path.stat().st_mtime_ns for path in Path(".exp").glob(f"*-runs/*/{name}")}


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def current_rows(exp, name):
    return json.loads(exp("compare", name, "--current", "--format=json"))


def test_a_pipeline_trains_once_however_often_it_is_evaluated(exp):
    shutil.copytree(EXAMPLES / "pipeline", ".", dirs_exist_ok=True)
    exp("exec", "sweep.lua")
    data, models = made_by_stages("train.npz"), made_by_stages("model.pkl")
    assert (len(data), len(models)) == (2, 4)
    by_hand("prepare.py", "--components=5", "--out=.")
    by_hand("train.py", "--data=.", "--C=10", "--out=.")
    expected = json.loads(by_hand("evaluate.py", "--data=.", "--model=model.pkl"))
    before = {(row["components"], row["C"]): row["accuracy"] for row in current_rows(exp, "pipeline")}
    assert before["5", "10"] == expected["accuracy"]
    assert len(set(before.values())) == 4

    edit("evaluate.py", '{"accuracy":', '{"images": len(predicted), "accuracy":')
    exp("exec", "sweep.lua", "--refresh")
    rows = current_rows(exp, "pipeline")
    assert [row["images"] for row in rows] == [450] * 4
    assert {(row["components"], row["C"]): row["accuracy"] for row in rows} == before
    assert (made_by_stages("train.npz"), made_by_stages("model.pkl")) == (data, models)
