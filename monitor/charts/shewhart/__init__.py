"""The everyday control charts of samples: X-bar with R or S, and p, np, c and u."""
