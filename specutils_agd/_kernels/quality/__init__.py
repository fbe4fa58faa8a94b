"""Checks, flags and the status; and what is handed back."""
