"""Arithmetic that knows nothing of lines."""
