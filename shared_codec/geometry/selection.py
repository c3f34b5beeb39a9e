"""Choosing the samples that stand for a picture."""

from shared_codec.geometry.importance import importance_order

__all__ = ["importance_order"]
