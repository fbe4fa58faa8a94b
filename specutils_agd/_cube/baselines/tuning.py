"""The tuned numbers of a cube's baselines.

They were set on real cubes of H I, 13CO and NH3, as they are and with drifts, standing waves and
bad channels added, and checked on the simulated cubes of ``benchmarks/raw.py``. Levels are in units
of one pixel's noise.
"""

# Budgets of work.
TILE = 20  # the side of a tile, in pixels
SAMPLED_TILES = 9  # that choose the design
TRIED_TILES = 100  # in looking for those, where much is blank
SAMPLED_VALUES = 2**21  # the most that those tiles may hold, if there are several
SAMPLED_PIXELS = 64  # of a tile, to tell what is typical of it
MOST_DEGREE = 9
MOST_WAVES = 3
CHANNELS_PER_TERM = 16  # a freer baseline could be a line
FEWEST_PERIODS = 3.0  # of a wave across the band; a slower one is left to the polynomial

# What can be pooled.
FEWEST_PIXELS = 25
LEAST_FREE = 0.3  # the share of channels that must be free of lines
FEWEST_FREE = 48  # and their number
MOST_SCATTER = 1.25  # in which most pixels must lie about this near to their baselines
OWN_FREE = 0.9  # the share of them that a pixel's own baseline must fit, for it to be kept
FEWEST_CLEAR = 0.25  # a spectrum whose lines leave a smaller share of them may have a continuum
MOST_UNSUITED = 0.5  # the share of spectra that may still need a baseline of their own
RARE_SIGN = 0.1  # the other sign is looked for only where it shows, if under this share have it

# The prior on a baseline.
TOLERANCE = 0.15  # how far a mean spectrum may lie from it, beside its noise
LINE_COST = 3.0  # -2 ln of the prior odds that a channel holds a line of the usual sign
OTHER_SIGN_COST = 12.0  # and of the other
FAINT_COST = 1.5  # and that a channel outside any clear line holds faint emission
USUAL_DEGREE = 3  # a term of a higher degree counts thrice
TERM_COST = 0.04  # what a term must gain in each channel, in squared tolerances
USUAL_SCATTER = 1.5  # a pixel counts for less if it strays more times than this as far as most
LEAST_PATTERN = 1.0  # a pattern worth less in each pixel's chi-squared may be faint emission
AT_ZERO = 0.9  # if this share of the spectra come down to zero and no further,
HUMP = 2.0  # then what rises to this is a broad line
NEGLIGIBLE = 0.15  # a baseline that is typically under this is taken to be none

# False-alarm rates, as thresholds.
TERM_CHI2 = 10.0  # for a term of a mean spectrum: 0.2% by chance
OWN_TERM_POWER = 4.0  # a term that differs between pixels has this many times the noise's power
LINE_SIGMAS = 4.0  # a line, at any scale
OWN_BASELINE_CHANCE = 1e-6  # that noise makes a pixel keep its own baseline
MODE_SIGMAS = 4.0  # a pattern across a tile

# A bad channel stands this far out in most pixels, and those beside it show under this share of it.
BAD_LEVEL = 2.0
BAD_WINGS = 0.15
