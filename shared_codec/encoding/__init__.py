"""The choices of the encoder: which coders, in which order, and where to stop."""
