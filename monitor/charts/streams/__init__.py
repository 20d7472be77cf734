"""How the streams of one training log differ: the level of each, and those that are unlike their peers."""
