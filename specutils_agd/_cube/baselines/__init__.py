"""Find the baselines of a raw cube from what its pixels share.

A few `tiles` of the image choose the `design` of the baseline, by a `robust` fit that keeps clear
of lines. Every tile then fits that design to its line-free channels, with `smoothing` across its
pixels. `learning` runs these steps, and finds the bad `channels` first.
"""
