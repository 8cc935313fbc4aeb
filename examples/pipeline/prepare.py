"""Splits scikit-learn's digits, and reduces them to their first principal components."""

import argparse
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--components", type=int, required=True)
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()

    images, labels = load_digits(return_X_y=True)
    train, test, train_labels, test_labels = train_test_split(images, labels, random_state=0)
    reduction = PCA(options.components, random_state=0).fit(train)
    np.savez(options.out / "train.npz", features=reduction.transform(train), labels=train_labels)
    np.savez(options.out / "test.npz", features=reduction.transform(test), labels=test_labels)
    print(f"variance_kept={reduction.explained_variance_ratio_.sum():.4f}")


if __name__ == "__main__":
    main()
