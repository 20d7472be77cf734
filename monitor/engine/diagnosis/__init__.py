"""What is wrong, in the plant's units: the sensors behind an alarm, their readings and what was expected."""
