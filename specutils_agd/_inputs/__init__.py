"""Spectra and cubes as plain arrays, with their axes, frames and instruments."""
