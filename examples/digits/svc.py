"""Cross-validates a support vector classifier on scikit-learn's digits. It knows nothing of exp."""

import argparse
import json

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--C", type=float, required=True)
    parser.add_argument("--gamma", type=float, required=True)
    parser.add_argument("--folds", type=int, default=3)
    options = parser.parse_args()

    images, labels = load_digits(return_X_y=True)
    scores = cross_val_score(SVC(C=options.C, gamma=options.gamma), images, labels, cv=options.folds)
    print(json.dumps({"accuracy": scores.mean(), "worst_fold": scores.min()}))


if __name__ == "__main__":
    main()
