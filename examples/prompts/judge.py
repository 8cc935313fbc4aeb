"""Asks whether the review on stdin is positive, and scores the answer. Usage: judge.py PROMPT_FILE LABEL."""

import json
import re
import sys
from pathlib import Path

COMPLAINTS = {"not", "never", "nothing", "nobody", "nowhere", "barely", "rude", "dull", "broke", "ugly", "than"}


def ask(prompt: str, review: str) -> str:
    """Stands in for a model, so put your call of one here. It looks for a few words, and is wordy unless told not to be."""
    label = "negative" if COMPLAINTS & set(re.findall(r"\w+", review.lower())) else "positive"
    return label if "one word" in prompt else f"I would call this review {label}."


def main() -> None:
    prompt_file, label = sys.argv[1:]
    answer = ask(Path(prompt_file).read_text(), sys.stdin.read())
    print(json.dumps({"answer": answer, "correct": answer == label}))


if __name__ == "__main__":
    main()
