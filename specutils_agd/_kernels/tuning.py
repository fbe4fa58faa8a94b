"""The kernels' tuned numbers: priors, false-alarm rates and budgets of work.

A penalty is -2 ln of prior odds, so it is also the fall in chi-squared that a term must bring.
Unless a note says otherwise, a number was set on the synthetic sets of ``benchmarks/suites.py``,
``physics.py`` and ``wild.py``. ``benchmarks/sensitivity.py`` varies each. Numbers that only choose
where a fit starts, and those of the sampler, stand beside the code that uses them.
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
# A component beside a like one has fewer places to be, and costs this much less.
BLEND_CREDIT = 10.0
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
# power under them (set on 21-SPONGE too).
MODEL_ERROR = 0.01
MOST_MODEL_ERROR = 0.5
UNCERTAINTY_PENALTY = 15.0  # the penalty's rise with the relative variance of a measured noise
CORRELATION_PENALTY = 6.0  # for correlation between channels
NOISE_TERM_PENALTY = 8.0  # for steps, growth, sky residuals or red noise (set on 21-SPONGE too)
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

# ---- The prior on defects.
DEFECT_RATE = 0.3  # spikes expected in a spectrum before any is seen
LONGEST_DEFECT = 7.0  # channels
MOST_MISFIT = 0.05  # the share of a bright line that a misfit may leave in one channel
RESOLVED_STDDEV = 1.2  # in channels; an instrument is made to resolve its lines
UNRESOLVED_PENALTY = 25.0  # for a line far narrower than that, and than all others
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

# ---- Budgets of work. They change the speed, and should hardly change the answer.
SEARCH_PENALTY = 17.0  # the search runs under no higher a penalty, and prunes afterwards
FIRST_WORK = 1.5e4  # operations for each channel before a fit must look sound
MOST_WORK = 1.5e6  # and in all
LADDER_MARGIN = 100.0  # stiffer baselines are not tried once the cost has risen by this
SMOOTHING_SHARE = 0.5  # the guesses' smoothing, over the narrowest line's width
ADD_SCREEN = 0.65  # a peak is tried if it promises this share of its penalty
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
FINAL_TOLERANCE = 0.004  # in the last fit
MOVE_DAMPING = 0.01  # Marquardt's lambda at the first step of a move, which starts far off
REFIT_DAMPING = 0.001  # and of a refit, which would otherwise stall in a flat valley
FAINT_DAMPING = 600.0  # what is added to it for a faint component
OPTIMISM = 4.0  # a fit is given up if so many times its promise would not reach the goal
