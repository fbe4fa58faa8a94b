"""The tuned numbers of the joint fit, besides those of its kernels.

All were set on the simulated sight lines, 21-SPONGE and Millennium of ``benchmarks/joint.py``,
unless a comment gives another source.
"""

# The two spectra see different beams, so the model is trusted only to this fraction of the
# brightness in each km/s. Without it, narrow components would be added to patch every flaw.
TOLERANCE = 0.005
# The brightness that this counts even between the lines, as a share of the peak.
TOLERANCE_FLOOR = 0.02
# The noise, in K, of a spectrum that has none. Any value far below a telescope's will do.
LEAST_NOISE = 1e-6
# The width of a bin near a line, in stddevs. By calculation, it widens the line by 0.4%.
BIN_PER_STDDEV = 0.3
# Bins start to widen this many stddevs from a line, and a band has at least so many.
FINE_REACH = 3
FEWEST_BINS = 64

# The centre of the prior on a spin temperature, over the limit that the width sets: most of a
# line's width is turbulence. And the least that centre may be, in K.
SPIN_PER_KINETIC = 0.25
LEAST_TYPICAL_SPIN = 10.0
# The floor of a spin temperature, in K: about that of the microwave background.
COLDEST = 3.0
# How far the emission may move an absorber's optical depth: in its errors, and as a share of it.
DEPTH_ERRORS = 3.0
DEPTH_SHARE = 0.5
# An absorber starts with at most this share of the temperature that would give all the emission.
STARTING_SHARE = 0.5
# The largest stddev of an emission-only component, as a share of the band; more is a baseline.
WIDEST_SHARE = 0.25
# The smallest, in bins. By calculation, the bins still sum to its area within 1.5%.
NARROWEST_BINS = 0.5

# The arrangements that are averaged. This many hold each fraction in front, and every order of up
# to four absorbers, equally often.
TRIALS = 48
# The order of two absorbers matters if it changes their light by this share, as `TOLERANCE` does.
OVERLAP = 0.005
# These bound the cost of a fit, which grows as the cube of the number of components.
MOST_ABSORBERS = 64
MOST_WARM = 16

# Errors follow the scatter of the residual over this many bins, and its correlation up to this.
SCATTER_BINS = 17
MOST_CORRELATION = 0.8
# The mean square of the residual, in errors, above which a fit is poor.
POOR_CHI2 = 4.0
# The area by which the emission's baseline="auto" may depart from a straight line, over that of
# what it leaves. A judgement: about twice the usual error of a total column.
MOST_BEND = 0.05
# A width's temperature this many times the spin temperature would take turbulence of Mach 20.
BROADEST = 200
