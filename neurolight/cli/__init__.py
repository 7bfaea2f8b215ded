"""The `neurolight` command."""

from neurolight.cli.main import main

__all__ = ["main"]
