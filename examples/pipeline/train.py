"""Fits a support vector classifier to prepared data, and saves it."""

import argparse
import pickle
from pathlib import Path

import numpy as np
from sklearn.svm import SVC


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--C", type=float, required=True)
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()

    data = np.load(options.data / "train.npz")
    model = SVC(C=options.C).fit(data["features"], data["labels"])
    (options.out / "model.pkl").write_bytes(pickle.dumps(model))


if __name__ == "__main__":
    main()
