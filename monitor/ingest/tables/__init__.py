"""What a table means: the role of each column, and its cells as numbers, times and flags."""
