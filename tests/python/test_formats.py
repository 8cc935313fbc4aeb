"""Files that real writers make, and real readers read."""

import json
from pathlib import Path

import tensorboardX
import yaml
from tensorboard.summary import Writer


def read(exp, name, folder, code=0):
    exp("sweep", name, "--metrics={run_dir}", "--", "cp", "-r", folder, "{run_dir}", code=code)
    (run,) = json.loads(exp("run", "list", name, "--format=json"))
    return json.loads(exp("run", "show", run["id"], "--format=json"))


def test_scalars_are_read_in_both_encodings(exp):
    simple, tensors = tensorboardX.SummaryWriter("simple"), Writer("tensors")
    for step, loss in enumerate([0.9, float("nan"), 0.1]):
        simple.add_text("note", "no scalar", step)
        simple.add_histogram("weights", [1, 2, 3], step)
        for writer in simple, tensors:
            writer.add_scalar("a/loss", loss, step)
            writer.add_scalar("lr", 1e-5, step)
    for name, writer in ("simple", simple), ("tensors", tensors):
        writer.close()
        steps = [{"step": step, "a/loss": loss, "lr": 1e-5} for step, loss in enumerate([0.9, "NaN", 0.1])]
        run = read(exp, name, name)
        assert (run["steps"], run["output"]) == (steps, steps[-1])


def test_one_tag_in_several_folders_is_kept_apart(exp):
    for split, loss in ("train", 1), ("validation", 2):
        with tensorboardX.SummaryWriter(f"logs/{split}") as writer:
            writer.add_scalar("loss", loss, 5)
    assert read(exp, "e", "logs")["output"] == {"step": 5, "train/loss": 1, "validation/loss": 2}


def test_a_damaged_or_unfinished_event_gives_no_number(exp):
    with tensorboardX.SummaryWriter("logs") as writer:
        for step in range(3):
            writer.add_scalar("loss", step, step)
    (path,) = Path("logs").iterdir()
    whole = path.read_bytes()
    for name, content in ("cut", whole[:-3]), ("flipped", whole[:-5] + b"\x41" + whole[-4:]):
        path.write_bytes(content)
        assert read(exp, name, "logs")["output"] == {"step": 1, "loss": 1}


def test_json_and_yaml_read_the_parameters_alike(exp):
    text = 'no: \u2028\x7f\x85 \U0001f600 \\ "\t# 1e-5'
    script = """exp.experiment("e"):run {
      vars = { ["opt.lr"] = 1e-5, big = 1e22, on = "yes", list = { 1e-7, { a = "~" } }, text = arg[1] },
      cmd = { "cp", "{params_file}", "params" }, parse = false }"""
    exp("exec", "-", "--", text, stdin=script)
    written = Path("params").read_text()
    wanted = {"opt": {"lr": 1e-5}, "big": 1e22, "on": "yes", "list": [1e-7, {"a": "~"}], "text": text}
    assert json.loads(written) == yaml.safe_load(written) == wanted
