"""Read and write image files with their axes, voxel size and place in space."""

from ._image import Image
from ._reading import read
from ._writing import write

__all__ = ["Image", "read", "write"]
