"""Rate control: the best file of a size, or the smallest of a quality.

`by_size` and `by_quality` lead the search, with `root_finding`. The `parts` that meet a target
together get `candidates`. Their embedded `streams` are coded once, as far as the `error_curves`
suggest, and then cut by `truncation`; at the highest effort, `requantisation` makes rivals to them.
`distortion` judges a candidate by one of the `measures`.
For looks, `stepped` pyramids are made at a scale.
"""
