"""Fits a line by gradient descent, with TensorBoard events and a checkpoint. Needs: pip install tensorboardX."""

import argparse
import json
import signal
import sys
import time
from pathlib import Path

from tensorboardX import SummaryWriter

POINTS = [(x / 10, 3 * x / 10 + 1) for x in range(10)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lr", type=float, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--epochs", type=int, default=30)
    parser.add_argument("--pause", type=float, default=0.2, help="seconds per epoch, in place of real work")
    args = parser.parse_args()

    # Leaving by an exception lets the writer flush its events.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    checkpoint = args.out / "checkpoint.json"
    done, slope, offset = json.loads(checkpoint.read_text()) if checkpoint.exists() else (0, 0.0, 0.0)
    with SummaryWriter(args.out, flush_secs=1) as writer:
        for epoch in range(done + 1, args.epochs + 1):
            time.sleep(args.pause)
            errors = [(x, slope * x + offset - y) for x, y in POINTS]
            slope -= args.lr * sum(x * error for x, error in errors) / len(errors)
            offset -= args.lr * sum(error for _, error in errors) / len(errors)
            writer.add_scalar("train/loss", sum(error**2 for _, error in errors) / len(errors), epoch)
            draft = checkpoint.with_suffix(".new")
            draft.write_text(json.dumps([epoch, slope, offset]))
            draft.replace(checkpoint)


if __name__ == "__main__":
    main()
