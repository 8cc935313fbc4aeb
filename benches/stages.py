"""Times how long exp and Snakemake take to find that a pipeline of three stages has nothing left to do.

Usage: stages.py EXP SNAKEMAKE [--points N], with the paths of a release build and of Snakemake.
"""

import argparse
import json
import os
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

from speed import report

# So many points share each run of the first stage.
MODELS = 100
SWEEP = """
exp.experiment("e"):sweep {
  over = { a = exp.range(1, DATA_SETS), b = exp.range(1, MODELS) },
  stages = {
    { name = "prepare", cmd = "sh prepare.sh {a} {run_dir}/data", inputs = "raw.txt" },
    { name = "train", cmd = "sh train.sh {prepare.dir}/data {b} {run_dir}/model" },
  },
  cmd = "sh evaluate.sh {train.dir}/model",
  jobs = 2,
}
"""
SNAKEFILE = """
rule all:
    input: expand("scores/{a}/{b}", a=range(1, DATA_SETS + 1), b=range(1, MODELS + 1))

rule prepare:
    input: script="prepare.sh", raw="raw.txt"
    output: "data/{a}"
    shell: "sh {input.script} {wildcards.a} {output}"

rule train:
    input: script="train.sh", data="data/{a}"
    output: "models/{a}/{b}"
    shell: "sh {input.script} {input.data} {wildcards.b} {output}"

rule evaluate:
    input: script="evaluate.sh", model="models/{a}/{b}"
    output: "scores/{a}/{b}"
    shell: "sh {input.script} {input.model} >{output}"
"""
SHARED_FILES = {
    "raw.txt": "1\n",
    "prepare.sh": 'read -r raw <raw.txt; echo $((raw * $1)) >"$2"\n',
    "train.sh": 'read -r data <"$1"; echo $((data * $2)) >"$3"\n',
    "evaluate.sh": 'read -r model <"$1"; echo "{\\"score\\": $model}"\n',
}


def write(name: str, text: str) -> None:
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def write_outputs_of_snakemake(data_sets: int) -> None:
    """Snakemake is slow to run this many jobs. It has no records of these files to compare, which is to its advantage."""
    for a in range(1, data_sets + 1):
        write(f"data/{a}", f"{a}\n")
        for b in range(1, MODELS + 1):
            write(f"models/{a}/{b}", f"{a * b}\n")
            write(f"scores/{a}/{b}", json.dumps({"score": a * b}))


def printed(script: str) -> str:
    return subprocess.check_output(script, shell=True, stderr=subprocess.STDOUT, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("snakemake", type=Path)
    parser.add_argument("--points", type=int, default=10_000, help=f"a multiple of {MODELS}")
    options = parser.parse_args()
    data_sets, rest = divmod(options.points, MODELS)
    if data_sets < 1 or rest:
        parser.error(f"--points must be a multiple of {MODELS}")
    os.environ.update(EXP=str(options.exp.resolve()), SNAKEMAKE=str(options.snakemake.resolve()))
    # With --refresh, exp also checks the code, as Snakemake does for a script among its inputs.
    ours, peer = "$EXP exec sweep.lua --refresh 2>&1", "$SNAKEMAKE --cores 2 2>&1"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in {**SHARED_FILES, "sweep.lua": SWEEP, "Snakefile": SNAKEFILE}.items():
            write(name, text.replace("DATA_SETS", str(data_sets)).replace("MODELS", str(MODELS)))
        write_outputs_of_snakemake(data_sets)
        printed("$EXP exec sweep.lua --quiet")
        for script, expected in (
            (ours, f"0 completed, 0 failed, {options.points} skipped"),
            (peer, "Nothing to be done"),
        ):
            if expected not in (text := printed(script)).replace(f"{options.points:,}", str(options.points)):
                raise SystemExit(f"{script} had work left:\n{text}")
        print("| Work | Time | Memory |\n|---|---|---|")
        work = f"Nothing to do in three stages, {options.points:,} points, to Snakemake (target: 0.10)"
        report(work, ours, peer, 5)


if __name__ == "__main__":
    main()
