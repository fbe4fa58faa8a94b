"""The optimiser, and what follows from its normal equations."""
