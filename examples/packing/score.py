"""Packs random items with pack.py, checks the packing, and prints the number of bins. Its argument is the seed."""

import json
import random
import sys

from pack import pack

CAPACITY = 100


def main() -> None:
    generator = random.Random(int(sys.argv[1]))
    items = [generator.randint(10, 70) for _ in range(200)]
    bins = pack(list(items), CAPACITY)
    if sorted(item for contents in bins for item in contents) != sorted(items):
        sys.exit("the bins do not hold exactly the items")
    if any(sum(contents) > CAPACITY for contents in bins):
        sys.exit("a bin is too full")
    print(json.dumps({"bins": len(bins)}))


if __name__ == "__main__":
    main()
