"""The parts of peers.py: the inputs, and each implementation that is timed on them."""
