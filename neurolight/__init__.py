"""Segment and trace neurons in light microscopy, and compare the methods fairly."""

from neurolight.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "__version__"]
