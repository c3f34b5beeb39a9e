"""The ADIT codec."""
