"""Quality, speed and memory beside the papers and the peers: `python -m benchmarks --help`."""
