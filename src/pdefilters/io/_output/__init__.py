"""What all outputs share: one writer at a time, and a file that is whole or absent."""
