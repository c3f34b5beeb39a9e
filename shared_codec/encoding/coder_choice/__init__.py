"""Mode decision: which coders hold a part, in which layers.

`classification` tells what kind of picture it is, and `tone` whether it needs a long preview.
`rasters` picks the coders for that; it takes `pyramid_layers`, `fast_layers` or, after an
`interval_trial`, `interval_layers`. `meshes` serves the other methods. `embedded` makes a stream
that can be cut, after `motion_residuals` in a stack. `builder` adds the layers that keep bounds.
"""
