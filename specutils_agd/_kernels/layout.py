"""Names for the rows, columns and codes of the arrays that the kernels and the solver share.

A *band* is one spectrum, or one window of it. A *component* is one cloud, with one *line* or the
several of a pattern. A *transition* is the lines of one band whose ratios are fixed, and a *name*
is the transitions that share a free strength.
"""

import numpy as np

Vector = np.ndarray
Matrix = np.ndarray
IntVector = np.ndarray
IntMatrix = np.ndarray

MOST_COMPONENTS = 4096
# A line and its noise cannot be told apart in fewer channels, besides those of the baseline.
FEWEST_CHANNELS = 8
# Channels are handled in whole blocks, so that vector loops have no remainder.
BLOCK = 8
# Widths of 1, 2, 4, ... channels.
N_SCALES = 24
# Guards against a division by zero, and a value beyond any other.
TINY = 1e-300
HUGE = 1e300

# ---- What the solver hands over: a vector of settings, and tables.

# Entries of the settings.
N_ALPHAS = 0  # 0: the guesses' smoothing is chosen from the data
LOG_ALPHA = 1  # two entries
SNR_THRESHOLD = 3
CURVATURE_THRESHOLD = 4
REFINE = 5
PENALTY = 6
BOTH_SIGNS = 7
MAX_COMPONENTS = 8
FLOOR = 9  # on the significance of all components, even those that neighbours support
ONE_SIGN_EXPECTED = 10  # whether a line of the other sign is a cause for doubt
DEPTH_BASELINE = 11  # whether to report the baseline of absorption as an optical depth
WITHOUT = 12  # bits of the optional terms that are switched off
PROFILE = 13
STRENGTHS = 14
LORENTZ_AT = 15  # the parameter that is the Lorentzian's share of the FWHM; zero for none
SHAPE_AT = 16  # the first parameter that STRENGTHS needs
RATIOS_AT = 17  # the first of the names' strengths over the component's; zero for none
AVERAGED = 18  # whether narrow Gaussians are averaged over the channel
OTHER_LINES = 19  # whether lines that the pattern lacks are fitted too
SOURCE_ORIGIN = 20  # the mean at which wavelength or frequency is zero
SOURCE_REACH = 21  # how far apart one source's components may be, over that distance; or zero
PHASES = 22  # samples in a channel, on which the instrument acts
RELATIVE_WIDTHS = 23  # two entries: limits on the stddev, over that distance too; or zero
N_SETTINGS = 25

# Values of PROFILE.
GAUSSIAN = 0
LORENTZIAN = 1
VOIGT = 2
DAMPED = 3
# Values of STRENGTHS.
THIN = 0
OPAQUE = 1  # one parameter: ln(1 + tau)
THERMAL = 2  # one or two temperatures, on which the table of curves depends
LAYERED = 3  # the joint 21 cm fit

# Rows of the table of channels. Bands lie end to end, each from the start of a block, and at
# least one block of padding follows each.
POSITION = 0  # ascending, in typical channels
BLUR = 1  # the stddev of the instrument's profile
KERNEL = 2  # its row in the table of taps, if there is one

# Columns of the table of bands.
FIRST = 0
LAST = 1  # the channel after it
ABSORBS = 2
DEGREE = 3  # of the baseline; -1 for none
CHOSEN = 4  # whether the baseline is chosen from the data
CLEAN = 5
ZERO_LEVEL = 6  # NaN: fit it
POOLED_CORRELATION = 7  # negative: measure it on each spectrum
POOLED_LENGTH = 8
POOLED_NOISE = 9  # the typical noise of the cube's spectra, over their stated errors if any
POOLED_WEIGHT = 10  # as how many channels that counts; zero if nothing was pooled
POOLED_GAIN = 11  # the variance of the mean of nine pixels over that of one
BAND_COLUMNS = 12

# Columns of the table of lines, which is in order of position. A line lies at OFFSET + STRETCH *
# mean, and is STRETCH * stddev wide.
BAND = 0
TRANSITION = 1
NAME = 2
OFFSET = 3
STRETCH = 4
SHARE = 5  # its height, for a transition of unit strength
DAMPING = 6  # the half width of its natural wings, over the mean's distance from SOURCE_ORIGIN
LINE_COLUMNS = 7

# Columns of the table of parameters.
LOWEST = 0
HIGHEST = 1
USUAL = 2  # where a fit starts; for a ratio, the name's typical strength
SCATTER = 3  # about that value, or zero for no prior; for a ratio, in its logarithm
PARAMETER_COLUMNS = 4

# Each transition has three rows in the table of curves, which sample a temperature's range.
BRIGHTNESS_CURVE = 0  # ln(brightness in the thin limit), by the first temperature
POPULATION_CURVE = 1  # what the second adds to that
CONTRAST_CURVE = 2  # ln(brightness in the thick limit), by the first

# Entries of a baseline's design: a polynomial or a penalised cubic spline, waves and steps.
POLYNOMIAL = 0  # its degree; -1 for nothing, and unused by a spline
N_WAVES = 1
N_STEPS = 2
INTERVALS = 3  # of the spline; zero for a polynomial
ORDER = 4  # of the differences that are penalised; zero for no penalty
BENDS = 5  # the half periods across the band at which the penalty equals the data
WAVENUMBERS = 6  # in radians across the band
MOST_WAVES = 6
STEP_PLACES = 12  # as fractions of the band
MOST_STEPS = 8
DESIGN_SIZE = 20
# This stands before a chosen design among the terms. The first formats began with a degree.
DESIGN_MARK = -2.0

# Columns of a table of slopes: the derivatives of a quantity by one component's parameters, and by
# the level of the baseline in one channel.
QUANTITY = 0
OF_COMPONENT = 1
AT_CHANNEL = 2
BY_LEVEL = 3
BY_PARAMETERS = 4

# Entries of a population's frame: the start and the step of each axis of its histograms, and the
# share of the prior that stays the default. Strengths are in the caller's unit.
STRENGTH_CELLS = 0
WIDTH_CELLS = 2
CENTRE_CELLS = 4
DEFAULT_SHARE = 6

# ---- Columns of a set of components.

PRIOR_CENTRE = 0  # three columns, for the first three parameters
PRIOR_WEIGHT = 3  # three columns: one over the prior's variance, or zero for none
SUPPORTED = 6  # 1 if the neighbouring pixels show this component too
DELTA_CHI2 = 7  # a low estimate of what removing it would cost
LOG_PRIOR = 7  # in its place, while sampling
SPLIT_FAILED = 8  # 1 if it has not changed since a split failed
FITTED_WITH = 9  # the size of the group in which it was last fitted; zero if it needs a fit
RAISED = 10  # bits of flags
ORIGIN = 11  # its row in the caller's table
KIND = 12
SHAPE_PENALTY = 13  # what the prior makes of its parameters beyond the third
DEPTH_RANK = 14  # an absorbing layer's place along the sight line
# The footprint: the main line as it is seen, and how far it matters.
PLACE = 15
WIDTH = 16
HEIGHT = 17
REACH = 18  # in the unit of the mean
LOW_END = 19  # of all its lines
HIGH_END = 20
MAIN_LINE = 21
SPREAD = 22  # two patterns meet only if their means are within the sum of theirs
# The parameters; those of shape follow.
AMPLITUDE = 23
MEAN = 24
STDDEV = 25

# Values of KIND.
PATTERN = 0
LONE = 1  # a line that the pattern lacks; its mean is a position
LAYER = 2  # an absorber of the joint fit, which the absorption has established

# ---- What comes back.

# A row of the table of components is: P parameters, P errors, P * P correlations, and these.
SIGNIFICANCE = 0
FLAGS = 1
GIVEN_ROW = 2  # ORIGIN
N_TRAILING = 3
# A line that was fitted and is not reported has KIND, and then its first four parameters.
OTHER_COLUMNS = 5

# Bits of FLAGS.
BLENDED = 1
EDGE = 2
UNRESOLVED = 4
MASKED = 8
SATURATED = 16
AT_LIMIT = 32
LIKE_BASELINE = 64
UNCONSTRAINED = 128
AMBIGUOUS = 256
UNCONVERGED = 512

# Columns of the summary of each spectrum.
COUNT = 0
STATUS = 1
REDUCED_CHI2 = 2
GUESS_ALPHA = 3
CAUSES = 4
TERMS_ON = 5
N_GUESSES = 6
N_TERMS = 7
N_IGNORED = 8  # runs of channels
N_OTHERS = 9
N_SUMMARY = 10
# These follow for each band; and then, for all names and for each, the variance of the summed
# areas over the sum of their variances.
NOISE = 0  # of a typical channel
NOISE_CORRELATION = 1
NOISE_LENGTH = 2
BAND_SUMMARY = 3

# Values of STATUS.
OK = 0
NO_SIGNAL = 1
POOR_FIT = 2
COMPONENT_LIMIT = 3
TOO_FEW_CHANNELS = 4
NO_DATA = 5

# Bits of CAUSES.
UNFITTED_CONTINUUM = 1
RIPPLE = 2
OTHER_SIGN = 4
SPIKES = 8
FILTER_EDGES = 16
OUT_OF_WORK = 32
BLANKS = 64
ERRORS_OVERRULED = 128
UNCLEAR_BASELINE = 256
UNCLEAR_SPIKES = 512
BLENDED_WITH_OTHERS = 1024
STRUCTURE = 2048
CANCELLING = 4096
LIGHT_IN_CORE = 8192
UNMIXED = 16384
FOREIGN_LINES = 32768
# Those that make a poor fit.
POOR_CAUSES = 10303

# Bits of TERMS_ON and WITHOUT.
NOISE_STEPS = 1
NOISE_GROWTH = 2
SKY_RESIDUALS = 4
RED_NOISE = 8
SPLINE = 16
WAVES = 32
LEVEL_STEPS = 64
DEFECTS = 128


def set_bit(bits: float, bit: int, on: bool) -> float:
    """Set or clear one of the bits that a float holds."""
    return float(int(bits) | bit if on else int(bits) & ~bit)
