"""The one range coder, and the adaptive models that feed it."""
