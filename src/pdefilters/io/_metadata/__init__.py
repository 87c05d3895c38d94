"""What a file says beside its voxels, whatever its format."""
