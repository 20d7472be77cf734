"""Work on several models or on fitted ones: `fit --each-stream`, `show` and `compare`."""
