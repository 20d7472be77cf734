"""Messages in a gateway's own shape. A layout is data: the paths to the tag, value, time and so on."""

from .layout import Layout, LayoutSpec, parse_layout
from .presets import PRESETS

__all__ = ["PRESETS", "Layout", "LayoutSpec", "parse_layout"]
