"""Adapting the network to one instrument, from second looks at the same scenes."""
