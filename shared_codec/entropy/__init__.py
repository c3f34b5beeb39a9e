"""Entropy coding: the range coder, and the adaptive context models that feed it.

`range_coder` is the arithmetic coder. `logistic` and `context_sum` give it probabilities.
"""
