"""Delaunay triangulation, rendering, sample selection and fitting."""
