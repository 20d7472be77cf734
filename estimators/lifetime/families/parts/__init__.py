"""What families are made of: a CDF with its derivatives, and coordinates to fit in."""
