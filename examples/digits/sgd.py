"""Trains a linear classifier on scikit-learn's digits an epoch at a time, and prints a step after each."""

import argparse
import json

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--alpha", type=float, required=True)
    parser.add_argument("--loss", required=True)
    parser.add_argument("--epochs", type=int, default=40)
    options = parser.parse_args()

    images, labels = load_digits(return_X_y=True)
    train, held_out, train_labels, held_out_labels = train_test_split(images / 16, labels, random_state=0)
    model = SGDClassifier(
        options.loss, alpha=options.alpha, learning_rate="constant", eta0=options.rate, random_state=0
    )
    for epoch in range(1, options.epochs + 1):
        model.partial_fit(train, train_labels, classes=np.unique(labels))
        # Flushed, or exp would see the steps only at the end.
        print(json.dumps({"step": epoch, "accuracy": model.score(held_out, held_out_labels)}), flush=True)


if __name__ == "__main__":
    main()
