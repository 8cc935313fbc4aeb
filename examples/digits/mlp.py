"""Trains a small network on handwritten digits. Needs: pip install scikit-learn."""

import argparse

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lr", type=float, default=0.001)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--epochs", type=int, default=12)
    args = parser.parse_args()

    images, labels = load_digits(return_X_y=True)
    x, x_val, y, y_val = train_test_split(images / 16, labels, random_state=args.seed)
    model = MLPClassifier((32,), learning_rate_init=args.lr, batch_size=32, random_state=args.seed)
    for epoch in range(1, args.epochs + 1):
        model.partial_fit(x, y, classes=range(10))
        print(f"epoch {epoch}/{args.epochs}  loss={model.loss_:.4f}  val_acc={model.score(x_val, y_val):.4f}")


if __name__ == "__main__":
    main()
