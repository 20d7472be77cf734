"""Printing results as the pages of docs/benchmarks show them."""

from itertools import chain


def table(header, rows):
    """Print a Markdown table, each row as soon as it comes."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)
    print()
