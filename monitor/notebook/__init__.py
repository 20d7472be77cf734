"""What Python users call with data frames: fits of a frame, and results as frames and as figures."""

from .fitting import fit, fit_and_check
from .frames import to_pandas, to_polars
from .plots import plot

__all__ = ["fit", "fit_and_check", "plot", "to_pandas", "to_polars"]
