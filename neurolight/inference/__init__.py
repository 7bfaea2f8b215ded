"""Prediction of whole volumes."""

from neurolight.inference.tiling import Tiler

__all__ = ["Tiler"]
