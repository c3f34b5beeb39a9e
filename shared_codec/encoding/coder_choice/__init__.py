"""Mode decision: which coders hold a part, in which layers.

`plan` makes every choice for a raster. The other modules build what it asks for: `layers` those of
each coder, `pyramid_layers` the whole pyramid, and `previews` what goes in front of the others.
`meshes` serves the other methods. `embedded` makes a stream that can be cut, after
`motion_residuals` in a stack. `builder` adds the layers that keep bounds.
"""
