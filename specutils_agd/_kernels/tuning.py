"""The kernels' tuned numbers: priors, false-alarm rates and budgets of work.

A penalty is -2 ln of prior odds, so it is also the fall in chi-squared that a term must bring.
Unless a note says otherwise, a number was set on the synthetic sets of ``benchmarks/testbed``.
``benchmarks/sensitivity.py`` varies each. Numbers that only choose where a fit starts, and those of
the sampler, stand beside the code that uses them.
"""

# ---- The prior on components.
# Independent channels in which the caller's penalty holds; more of them raise it.
USUAL_PLACES = 500.0
# Added over the stddev squared, in channels, as narrow lines have more places.
NARROW_PENALTY = 0.85
BROAD_PENALTY = 11.0  # added for a line far broader than the share below of its band
BROAD_SHARE = 0.1
SHAPE_PARAMETER_PENALTY = 2.5  # for each parameter beyond the third
NAME_PENALTY = 1.5  # times ln(names), for the choice of a pattern's clearest one
LONE_PENALTY = 8.0  # for a line that the pattern lacks, or of a sign that was not asked for
SECOND_SOURCE_PENALTY = 50.0  # for a second redshift in one spectrum; also set on SDSS galaxies
CANCELLING_PENALTY = 50.0  # for a component that another of the other sign all but cancels
# On a chosen baseline: for a component at an end of the band whose stddev is at least the second
# share of it. It falls off over so many stddevs (all set on real line-free bands and galaxies).
CUT_PENALTY = 200.0
CUT_WIDTH = 0.05
SEEN_REACH = 2.0
# In a blend, a component is no red noise if by itself it would pay this share of that noise's
# penalty (set on real galaxies).
JOINED_SHARE = 0.1
SUPPORTED_SHARE = 0.15  # of its penalty is what a component pays if its neighbours show it too
NEIGHBOR_STIFFNESS = 10.0  # one over the variance, in stddevs, of its centre about theirs
WIDEST_UNWANTED = 0.08  # the largest stddev of a line that is fitted to be left out, over its band
# An absorbing cloud's stddev over c is rarely above this, and log-normal beyond (set on a real
# damped Lyman alpha line).
WIDEST_CLOUD = 4.7e-4
WIDTH_SCATTER = 0.25
# A molecular cloud's optical depth is rarely above this, likewise (set on real ammonia).
DEEPEST_CLOUD = 20.0
DEPTH_SCATTER = 0.4
# In the joint 21 cm fit: the scatter of ln(spin temperature), and the optical depth that
# emission-only gas may hide (set on 21-SPONGE).
SPIN_SCATTER = 1.2
HIDDEN_DEPTH = 0.003

# ---- The noise.
# Real lines depart from their profile by this share, which adds at most the second to the noise's
# variance under them (set on 21-SPONGE). Less than the third is not worth uneven weights.
MODEL_ERROR = 0.06
MOST_MODEL_ERROR = 1.9
LEAST_MODEL_ERROR = 0.3
STATED_GROWTH = 1.05  # stated errors that rise by this factor in the lines already hold their noise
# The noise around a component is measured over at least so many channels to each side, and may be
# so many times the band's in variance (set on real line-free bands).
LOCAL_CHANNELS = 30.0
MOST_LOCAL_VARIANCE = 2.0
BEND_STEP = 1.5  # the stddevs between the samples of a spline's bends beneath a component
# A band is crowded if so many lines of one sign cover this share of it, and the squared skewness of
# the rest, times its independent channels, exceeds the last (set on a real hot core).
FEWEST_IN_CROWD = 16.0
CROWDED_SHARE = 0.1
SKEW_PENALTY = 200.0
UNCERTAINTY_PENALTY = 15.0  # the penalty's rise with the relative variance of a measured noise
CORRELATION_PENALTY = 6.0  # for correlation between channels
NOISE_TERM_PENALTY = 8.0  # for steps, growth, sky residuals or red noise (set on 21-SPONGE too)
BARE_RED_PENALTY = 35.0  # for red noise where the caller says that there is no baseline
BLEND_SHARE = 0.5  # of its own power is what a blended component leaves if it is red noise
LEAST_STEP = 1.4  # a step in the level is at least this factor
END_CONTRAST = 1.6  # or this near an end of the band, where receivers have them
INNER_CONTRAST = 5.0  # or this elsewhere
MOST_GROWTH = 0.25  # the noise grows by no more than this share of the signal
SKY_LINE_WIDTH = 2.5  # the largest stddev of a sky line's residual, in channels
IN_LINE = 4.0  # a channel is in a line if the model's square exceeds so many variances
FEWEST_QUIET = 24.0  # channels between the lines that can measure the noise
FILLED_SHARE = 0.15  # lines fill a band if less than this share of it is quiet
CHANNELS_PER_LENGTH = 16.0  # a correlation is measured only in a band so many times as long
PLATEAU = 1.5  # differences at twice the lag grow by less than this once they hold only noise
NOISE_MARGIN = 2.0  # the measured variance may exceed that of such differences by this factor
UNDERSTATED = 10.0  # stated errors may miss the variance by this factor, and still mean something
SHORT_BAND = 160.0  # below so many channels, unfitted lines may pass for noise
SHORTEST_BAND = 64.0  # and below so many, lines may leave no channel free

# ---- The prior on baselines.
TERM_PENALTY = 6.0  # for each term of a polynomial, and for a spline
WAVE_PENALTY = 28.0  # for a standing wave of any period
STEP_PENALTY = 22.0  # for a step at any place
CHANNELS_PER_BEND = 12.0  # a baseline that bends more often than once in so many channels is lines
MOST_BENDS = 90.0  # in one band
FEWEST_PERIODS = 2.5  # of a standing wave in the band; a slower one is a spline
LEVEL_SHARE = 0.25  # of a band must lie on a baseline to show it
# A baseline rises no more than so many times its lower quartile of deviation, which is about what a
# Gaussian process reaches (checked on 21-SPONGE's emission).
TALLEST_HUMP = 10.0
# Within this share of the band, or half of it, a baseline rises and falls again by about so many
# times its median change, and pays the last for the square of any more (set on real galaxies).
HUMP_REACH = 0.12
USUAL_HUMP = 2.0
HUMP_PENALTY = 30.0
STEP_GAP = 0.2  # the least share of the band between two steps; nearer ones are a line's sides

# ---- The prior on defects.
DEFECT_RATE = 0.3  # spikes expected in a spectrum before any is seen
LONGEST_DEFECT = 7.0  # channels
MOST_MISFIT = 0.05  # the share of a bright line that a misfit may leave in one channel
RESOLVED_STDDEV = 1.2  # in channels; an instrument is made to resolve its lines
# For a line far narrower than that and than all others, against a defect that the caller expects.
# The second holds against one that is not expected, and against the noise (set on real bands).
UNRESOLVED_PENALTY = 60.0
SPIKE_PENALTY = 25.0
BLANK_JUMP = 4.0  # a marker of no data lies so many typical steps from the data around it
EDGE_REACH = 0.15  # a filter's edge takes at most this share of the band
EDGE_SLOPE = 6.0  # and is so many times as steep as the rest

# ---- False-alarm rates of the checks.
CLEAR_MARGIN = 9.0  # a rival within this much of the cost, odds of 1 in 90, is nearly as good
MATERIAL_SHARE = 0.2  # and it matters if it changes the flux by this share
MILD_POWER = 4.0  # red noise under this power needs no other baseline; its square is a poor fit
POOR_CHI2 = 1.5  # a reduced chi-squared five of its sigma above this is a poor fit
CANCELLING_SHARE = 0.85  # the correlation at which two components cancel
UNBOUND_SHARE = 0.5  # a parameter whose error is this share of it is not bounded
BASELINE_SHARE = 0.7  # a component of which the baseline can take this share is like it
# A baseline with this share of its curve beneath lines may be their wings (set on 21-SPONGE's
# emission).
PEDESTAL_SHARE = 0.35
DOUBTFUL_HUMP = 60.0  # the cost of a hump in the baseline at which it may be gas
PROFILE_ERROR = 0.01  # the share of an absorption line that a sound fit may leave

# ---- Budgets of work. They change the speed, and should hardly change the answer.
SEARCH_PENALTY = 17.0  # the search runs under no higher a penalty, and prunes afterwards
FIRST_WORK = 1.5e4  # operations for each channel before a fit must look sound
MOST_WORK = 1.5e6  # and in all
LADDER_MARGIN = 100.0  # stiffer baselines are not tried once the cost has risen by this
SMOOTHING_SHARE = 0.5  # the guesses' smoothing, over the narrowest line's width
ADD_SCREEN = 0.65  # a peak is tried if it promises this share of its penalty
LAST_SCREEN = 0.45  # or this share, in the last look
SPLIT_SCREEN = 0.4  # and a split if it promises this share
SATELLITE_SHARE = 0.4  # a peak is not read as a line that is under this share of its strongest
WALD_SHARE = 0.7  # of what Wald's test promises is taken as sure
MERGE_REACH = 5.0  # the squared separation, in combined widths, within which a merge is tried
OVERLAP_REACH = 2.8  # stddevs within which components are fitted together
MOST_ACTIVE = 12.0  # neighbours that are refitted in one move
LARGEST_REARRANGED = 6.0  # blend whose pairs are tried the other way round
WING_CUTOFF = 0.01  # a line is drawn down to this share of the noise
SETTLED_NOISE = 0.9  # the search is repeated if the noise's power falls below this share
SEARCH_ITERATIONS = 25.0  # of the optimiser in one move
SEARCH_TOLERANCE = 0.6  # in chi-squared, while searching
SEARCH_SLACK = 0.04  # and this share of the misfit that remains
FINAL_TOLERANCE = 0.0015  # in the last fit
MOVE_DAMPING = 0.01  # Marquardt's lambda at the first step of a move, which starts far off
REFIT_DAMPING = 0.001  # and of a refit, which would otherwise stall in a flat valley
FAINT_DAMPING = 600.0  # what is added to it for a faint component
OPTIMISM = 4.0  # a fit is given up if so many times its promise would not reach the goal

# ---- The search of a blend: budgets too, set on how often 21-SPONGE, GHIGLS and GRS repeat.
SMALLEST_BLEND = 3.0  # components; a pair is tried the other way round instead
LARGEST_BLEND = 30.0  # that are fitted at once
FITS_PER_COUNT = 4.0  # that are kept
MOST_FITS = 100.0  # and in all
# A fit is tried with more and with fewer components within this of the best's cost, for each one in
# the blend. Further off by the second it is only tried with fewer, and by the third with more.
ONWARD_MARGIN = 1.4
MORE_MARGIN = 10.0
FEWER_MARGIN = 35.0
BIRTHS_EACH = 0.9  # births that are tried, for each component in the blend
DEATHS_EACH = 0.6
BLEND_ITERATIONS = 40.0
BLEND_OPTIMISM = 15.0  # as OPTIMISM, for fits that must first cross a saddle
BIRTH_SCREEN = 14.0  # a birth is tried if it promises this chi-squared over the blend's size
SAME_BIRTH = 0.85  # the correlation at which two births would lead to one fit
BIRTH_WIDTHS = 6.0  # a birth is at most so many times narrower or broader than what it lies on
BIRTH_TAIL = 4.0  # the stddevs to which it is drawn for its score
BIRTH_RIDGE = 10.0  # one over the variance of a parameter's step, in units of its own size
BIRTH_SHARE = 0.3  # of the lines beneath it is the most at which a birth starts
