"""Spectra with known answers, and independent computations, for the tests and the benchmarks."""
