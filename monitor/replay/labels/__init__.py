"""How a replay fared against known faults: the counts, the score made of them, and its wording."""
