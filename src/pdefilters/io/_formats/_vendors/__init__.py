"""Microscope makers' own formats, each through its library. They are read, not written."""
