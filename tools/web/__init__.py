"""Tools for ``web/``: `node` asks its decoder, `browser` drives its pages, and `fuzz` tries it."""
