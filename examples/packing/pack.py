"""Packs items into bins. This is the file to improve."""


def pack(items: list[int], capacity: int) -> list[list[int]]:
    """Puts each item into the first bin that has room for it."""
    bins: list[list[int]] = []
    for item in items:
        target = next((contents for contents in bins if sum(contents) + item <= capacity), None)
        if target is None:
            bins.append([item])
        else:
            target.append(item)
    return bins
