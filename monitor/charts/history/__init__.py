"""What a fit leaves out of its training data: labelled periods, error codes, stops, transients and upsets."""
