"""Scores a saved model on the data that was held out."""

import argparse
import json
import pickle
from pathlib import Path

import numpy as np
from sklearn import metrics


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--model", type=Path, required=True)
    options = parser.parse_args()

    data = np.load(options.data / "test.npz")
    predicted = pickle.loads(options.model.read_bytes()).predict(data["features"])
    print(json.dumps({"accuracy": metrics.accuracy_score(data["labels"], predicted)}))


if __name__ == "__main__":
    main()
