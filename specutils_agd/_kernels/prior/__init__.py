"""The cost of a component."""
