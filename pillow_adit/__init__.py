"""ADIT."""
