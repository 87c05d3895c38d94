"""The `pdefilters` command. Its modules import what they work with only when they run."""

from .app import main

__all__ = ["main"]
