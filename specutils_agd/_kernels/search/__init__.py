"""Guesses, moves and the loop that lowers the cost. It knows footprints, and no line model."""
