"""The viewer's layers: their voxels, axes and places."""
