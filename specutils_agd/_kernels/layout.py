"""Names for the rows, columns and entries of the arrays that the kernels share.

Pythran has no records, so a spectrum under study is five plain arrays:

- ``data`` (rows, channels): one row for each quantity along the axis;
- ``settings``: what the caller asks for, never written to;
- ``state``: what is known of the spectrum in hand;
- ``params`` (components, P): strength, centre, width, and any parameters of shape;
- ``notes`` (components, N_NOTES): priors and bookkeeping.

A *component* is one cloud; it has one *line*, or the several of a multiplet.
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
# The most samples to a channel on which the instrument's profile acts.
MOST_PHASES = 6

# Rows of ``data``. The padding after the last channel has zero weight.
X = 0  # ascending axis, in units of a typical channel
WEIGHT = 1  # 1 / relative error; zero where the channel is left out
FLUX = 2  # in units of the spectrum's peak
LIVE = 3  # 1 where the channel shows noise: not left out, and not in a constant run
RESIDUAL = 4  # weighted, after the components and the baseline
TARGET = 5  # RESIDUAL with the components under trial added back
TRIAL = 6  # the residual with their trial replacements
RESPONSE = 7  # the change in the weighted model for each unit that the components rise
SIGNAL = 8  # the components' weighted part in the model, as `draw_signal` last left it
ADD_FAILED = 9  # for each block, the noise power at which a new component last failed there
EXCESS = 10  # variance inside lines beyond the noise, as a multiple of it
SAMPLE = 11  # values whose scatter is being measured
SAMPLED = 12  # 1 where they count
COLUMN = 13  # a vector to project on the Jacobian
CONVOLVED = 14  # that vector, filtered
STEP_FACTOR = 15  # what steps in the noise have multiplied WEIGHT by
IGNORED = 16  # 1 where the kernels left the channel out by themselves
CONTINUUM = 17  # in absorption, the baseline
SEEN = 18  # the sum of the profiles after response and instrument
LINE = 19  # four rows: one line, and its derivatives by centre, width and shape
# MOST_PHASES rows each, one for each sample in a channel.
FINE_X = 23
TOTAL = 29  # the sum of the profiles
REST = 35  # TOTAL without the components under trial
PROPOSED = 41  # REST with their trial replacements
BASIS = 47  # this row and those after it: the baseline's terms, weighted and orthonormal

# Columns of ``params``. Those of shape follow, where ``settings`` says.
AMPLITUDE = 0
MEAN = 1
STDDEV = 2

# Columns of ``notes``.
PRIOR_CENTRE = 0  # three columns, for the first three parameters
PRIOR_WEIGHT = 3  # three columns: one over the prior's variance, or zero for none
VOUCHED = 6  # 1 if the neighbouring pixels show this component too
WORTH = 7  # a low estimate of the chi-squared that removing it would cost
SPLIT_FAILED = 8  # the price at which a split last failed; zero if none has
FITTED_WITH = 9  # the size of the group in which it was last fitted; zero if it needs a fit
RAISED = 10  # bits of FLAGS that the fit or the search has raised
ORIGIN = 11  # its row in the caller's table
N_NOTES = 12

# Entries of ``settings``.
N_CHANNELS = 0
PHASES = 1  # of the guesses; 0: smoothing chosen from the data
LOG_ALPHA = 2  # two entries
SNR_THRESHOLD = 4
CURVATURE_THRESHOLD = 5
REFINE = 6
PENALTY = 7
SIGNS = 8  # one of the values below
DEGREE = 9  # of the baseline; -1 for none
AUTO_BASELINE = 10
CLEAN = 11
MIN_STDDEV = 12
MAX_STDDEV = 13
MAX_COMPONENTS = 14
GUESS_ONLY = 15
POOLED_CORRELATION = 16  # negative: measure it on each spectrum
POOLED_LENGTH = 17
POOLED_NOISE = 18  # the typical noise of the cube's spectra, over their stated errors if any
POOLED_WEIGHT = 19  # as how many channels that counts; zero if nothing was pooled
POOLED_GAIN = 20  # the variance of the mean of nine pixels over that of one
MODEL = 21  # one of the values below
N_PARAMETERS = 22
PROFILE = 23  # one of the values below
LORENTZ_AT = 24  # the column of the Lorentzian's share in the FWHM; zero for none
OPACITY_AT = 25  # that of ln(1 + tau)
RATIOS_AT = 26  # the first of N_NAMES, each name's strength over the component's
N_NAMES = 27
ABSORPTION = 28
DEPTH_BASELINE = 29  # whether to report the baseline of absorption as an optical depth
BLUR = 30  # two entries: the instrument's stddev at x = 0, and its slope
BLUR_REACH = 32  # in channels; zero for no instrument
SAMPLES = 33  # in each channel
LOWEST_MEAN = 34
HIGHEST_MEAN = 35
MAX_AMPLITUDE = 36
FLOOR = 37  # on the significance of all components, even those that neighbours vouch for
EVEN = 38  # whether X counts the channels
N_LINES = 39
PATTERN = 40  # from here on, LINE_ENTRIES for each line, the strongest first
# A line lies at OFFSET + STRETCH * mean, and is STRETCH * stddev wide.
OFFSET = 0
STRETCH = 1
SHARE = 2  # its height, for a component of unit strength; with opacity, its share of tau
NAME = 3
DAMPING = 4  # the half width of its natural wings
LINE_ENTRIES = 5

# Values of SIGNS.
POSITIVE = 0
BOTH = 1
POSITIVE_ONLY = 2  # negative features are not lines of this kind, and nobody expects them fitted
# Values of MODEL.
MOMENTS = 0  # plain Gaussians
COLUMNS = 1  # all other lines
LAYERS = 2  # the joint 21 cm fit, whose own entries `model.layer_priors` names
# Values of PROFILE.
GAUSSIAN = 0
LORENTZIAN = 1
VOIGT = 2
DAMPED = 3

# Entries of ``state``.
PEAK = 0  # the flux that became one
N_USED = 1  # channels
VARIANCE = 2  # of the weighted noise
CORRELATION = 3  # between adjacent channels
LENGTH = 4  # the sum of the noise's autocorrelation over all lags
SPREAD = 5  # the mean squared lag of that autocorrelation
UNCERTAINTY = 6  # the relative variance of VARIANCE
STATED = 7  # VARIANCE according to the caller's errors; zero if there are none
EXPECTED = 8  # VARIANCE according to the rest of the cube; zero if unknown
STEPPED = 9  # whether the weights follow steps in the noise
CUTOFF = 10  # the height below which a line's wings are ignored
PRICE = 11  # the penalty in force
PRUNING = 12  # whether the search is over, so that components in deep blends pay more
TWO_SIGNS = 13  # whether negative components are fitted, if only to keep the baseline in place
CAPACITY = 14  # the most components that the channels and the arrays can hold
WORK_LEFT = 15  # in rough operations
ON_CURVATURE = 16  # whether fits are to the second differences of the data
SMOOTHING = 17  # the log alpha of the guesses
DEEPEST = 18  # the score of the residual's deepest dip, at the last look
CAUSES = 19
N_BASIS = 20
OWED = 21  # the chi-squared that refitting the baseline would gain
FLAT = 22  # whether the channels are even, and all have unit weight
SLACK = 23  # the share of the chi-squared beyond the noise's that a fit may leave unclaimed
NOISE_FREE = 24  # whether the data are a model, to which the stated errors apply as they are
LEVEL_BAND = 25  # whether the first look found lines on a straight baseline, or on none
RED_NOISE = 26  # N_SCALES entries: the noise's power at widths 1, 2, 4, ... over the expected
N_SCALES = 24
FORM = 50  # from here on, the baseline's form

# Entries of a form: a polynomial or a cubic spline, and standing waves.
FORM_DEGREE = 0  # -1 for nothing; unused by a spline
N_WAVES = 1
N_KNOTS = 2  # zero for a polynomial
WAVENUMBERS = 3  # MOST_WAVES entries, in radians across the band
MOST_WAVES = 3
KNOTS = 6  # as fractions of the band
MOST_KNOTS = 65
FORM_SIZE = 71

# A row of the table of components is: P parameters, P errors, P * P correlations, and these.
SIGNIFICANCE = 0
FLAGS = 1
SOURCE = 2  # ORIGIN
N_TRAILING = 3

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
NOISE = 2  # typical noise of a channel
NOISE_CORRELATION = 3
NOISE_LENGTH = 4
REDUCED_CHI2 = 5
GUESS_ALPHA = 6
DOUBTS = 7  # CAUSES
N_GUESSES = 8
N_TERMS = 9
N_IGNORED = 10  # runs of channels
N_SUMMARY = 11

# Values of STATUS.
OK = 0
NO_SIGNAL = 1
POOR_FIT = 2
COMPONENT_LIMIT = 3
TOO_FEW_CHANNELS = 4
NO_DATA = 5

# Bits of CAUSES. Those below HARMLESS make a poor fit.
UNFITTED_CONTINUUM = 1
RIPPLE = 2
OTHER_SIGN = 4
SPIKES = 8
FILTER_EDGES = 16
OUT_OF_WORK = 32
HARMLESS = 64
BLANKS = 64
ERRORS_OVERRULED = 128


def new_params(settings: Vector, count: int) -> Matrix:
    """Allocate ``count`` blank rows of ``params``."""
    # zeros() would miss the allocator's fast path.
    return np.full((count, int(settings[N_PARAMETERS])), 0.0)


def new_notes(count: int) -> Matrix:
    """Allocate ``count`` blank rows of ``notes``."""
    return np.full((count, N_NOTES), 0.0)


def copy_entry(source: Matrix, j: int, destination: Matrix, k: int) -> None:
    """Copy row ``j`` of ``source`` to row ``k`` of ``destination``."""
    for column in range(source.shape[1]):
        value: float = source[j, column]
        destination[k, column] = value


def clear_entry(table: Matrix, k: int) -> None:
    """Set row ``k`` to zero."""
    for column in range(table.shape[1]):
        table[k, column] = 0.0


def take(table: Matrix, first: int, last: int) -> Matrix:
    """Copy out rows ``first`` to ``last``."""
    part: Matrix = np.empty((last - first, table.shape[1]))
    for k in range(first, last):
        copy_entry(table, k, part, k - first)
    return part


def set_footprint(params: Matrix, k: int, amplitude: float, mean: float, stddev: float) -> None:
    """Set the first three parameters of component ``k``."""
    params[k, AMPLITUDE] = amplitude
    params[k, MEAN] = mean
    params[k, STDDEV] = stddev


def set_bit(bits: float, bit: int, on: bool) -> float:
    """Set or clear one of the bits that a float holds."""
    return float(int(bits) | bit if on else int(bits) & ~bit)
