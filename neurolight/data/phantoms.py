"""Synthetic volumes and datasets to try things on."""

from neurolight.simulation import Phantom, make_phantom, write_phantoms

__all__ = ["Phantom", "make_phantom", "write_phantoms"]
