"""Answers the prompt on stdin with a small local model. Needs: pip install torch transformers."""

import sys

from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

MODEL = "google/flan-t5-small"


def main() -> None:
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModelForSeq2SeqLM.from_pretrained(MODEL)
    tokens = model.generate(**tokenizer(sys.stdin.read(), return_tensors="pt"), max_new_tokens=5)
    print(tokenizer.decode(tokens[0], skip_special_tokens=True))


if __name__ == "__main__":
    main()
