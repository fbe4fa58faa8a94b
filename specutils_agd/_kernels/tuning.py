"""Every tuned number of the kernels, with its purpose; each section names the data that set it.

Suites and flaws are those of ``benchmarks/``. ``benchmarks/sensitivity.py`` halves and doubles
each number. Evidence is a chi-squared, and a separation is the squared distance between two
components over their combined variance, unless a comment says otherwise. Lengths are in channels.
"""

# ---- The optimiser. Set for time, with the F-scores of the six Gaussian suites held.

FIRST_DAMPING = 0.002  # Marquardt's lambda at the first step
EASING = 0.25  # the factor on it after a good step
FAINT_DAMPING = 300.0  # keeps a component with less chi-squared than this from wild steps
SEARCH_TOLERANCE = 0.3  # the gain below which a fit of the search ends
FINAL_TOLERANCE = 0.002  # and the last fit: a twentieth of a standard error
SEARCH_SLACK = 0.02  # the share of the remaining misfit that is added to the first of these
FIRST_STEP = 0.05  # the share of the tolerance that a first step must promise, to be taken
LAST_STEP = 0.5  # and a later one
SEARCH_ITERATIONS = 25.0  # the most steps in a fit of the search
HOPE = 22.0  # a trial ends if its promise times 1 + HOPE / components cannot reach its goal
WING_CUTOFF = 1e-3  # the share of the noise below which a line's wings are ignored
GROUP_REACH = 3.5  # stddevs within which components are fitted together

# ---- Which moves are tried. Set in the same way, and on the suites of line models.

SMOOTHING_SHARE = 0.5  # the guesses' smoothing length over the narrowest clear peak's stddev
ADD_SCREEN = 0.6  # the share of the price that a peak must show before it is fitted
PATTERN_SCREEN = 0.5  # the share of that for one line of a multiplet
STALE_PEAK = 0.6  # the share of its score that a peak must keep once others have been fitted
SATELLITE_SHARE = 0.4  # a new peak is not taken for a line this far below its pattern's strongest
SPLIT_SCREEN = 0.2  # the share of the price that skew and kurtosis must show, for a split
BLEND_SCREEN = 0.4  # the share of that beside other components
WINGED_DEPTH = 1e4  # the optical depth from which damping wings rule a line; set on Lyman alpha
RETRY = 0.8  # a failed move is tried again when its price has fallen to this share
WALD_SHARE = 0.7  # the share of Wald's test that spares a component from a trial removal
WALD_BOOST = 100.0  # the most by which a new one's gain may raise that value
MERGE_REACH = 6.0  # the separation within which a removal may be a merge
PAIR_REACH = 5.0  # that within which a pair is tried in its other shape
LARGEST_REARRANGED = 6.0  # the deepest blend in which that is done
OVERLAP = 26.0  # the separation within which components are of one blend, and refitted together
MOST_ACTIVE = 12.0  # the most that are refitted for one move
SETTLED_NOISE = 0.9  # the search is repeated if the noise's power falls below this share
SEARCH_PENALTY = 17.0  # the highest penalty of the search; any more only prunes
FIRST_WORK = 1e4  # operations for each channel, after which a search must look sound to go on
MOST_WORK = 1e6  # and after which it ends

# ---- Prices. Set on the Gaussian suites, pure noise, and the flaws "long", "dips" and "broad".

USUAL_PLACES = 500.0  # independent channels up to which the price is the penalty
SHAPE_PRICE = 3.0  # added for parameters of shape, which give noise more chances; set on NH3
NARROW_SURCHARGE = 0.05  # added to the price's factor, over the squared stddev
BROAD_SURCHARGE = 60.0  # added likewise, times the squared share of the band; at most 2/3
UNCERTAINTY_SURCHARGE = 15.0  # times the relative variance of the measured noise power
BEND_SURCHARGE = 2.0  # times the share of a component that the baseline could take up, squared
DEAREST_BEND = 20.0  # the most that this adds
UNWANTED_REACH = 1.0  # that share, at which an unwanted line or a named pattern is forbidden
PATTERN_REACH = 0.2  # and a faint named pattern; set on SDSS and MUSE
HALVED_SHARE = 0.05  # the stddev, as a share of the band, at which one cut by its end is
BLACKOUT_REACH = 3.0  # and a deep absorber; set on a damped Lyman alpha line
OPPOSED_PRICE = 8.0  # the factor for a component that one of the other sign cancels
OPPOSED_SHARE = 0.6  # by at least this share

# ---- Deep blends and misfit. Set on the human fits of 21-SPONGE, and on Millennium.

FREE_CROWD = 4.0  # components in a blend that pay the plain price
CROWD_SURCHARGE = 2.0  # what each further one adds to the factor on it
STANDOUT_SHARE = 0.7  # the share of the blend's height that exempts a component; set on GRS
DEAREST_CROWD = 12.0  # the most that this factor can be
EXCESS_EVIDENCE = 3.0  # sigma by which the scatter inside lines must exceed the noise, to count
SWELL_EVIDENCE = 4.0  # and that of the binned residual between them
SWELL_GROWTH = 1.5  # of the swells under a spline, for each doubling of width; set on SDSS

# ---- Noise. Set on the flaws "short", "oversampled" and "bright", and on windows of SDSS.

IN_LINE = 4.0  # the squared signal-to-noise ratio at which a channel is inside a line
FEWEST_QUIET = 24.0  # channels outside lines that are needed to measure the noise there
FILLED_SHARE = 0.15  # with less of the band on one side of zero, lines are taken to fill it
CORRELATION_EVIDENCE = 6.0  # the squared significance at which noise counts as correlated
PLATEAU = 1.5  # roughness has levelled off when twice the lag raises it by less than this
PLATEAU_MARGIN = 2.0  # the most by which the residual's variance may exceed that level
LENGTH_MARGIN = 2.5  # and its correlation length that of the roughness
CHANNELS_PER_LENGTH = 16.0  # the shortest band, in correlation lengths, that can show one
SHORT_BAND = 160.0  # below this, lines may be most of the data
SHORTEST_BAND = 64.0  # and below this, nearly all
STATED_MARGIN = 2.0  # in a short band, the first variance is at most this times the stated one

# ---- Steps in the noise. Set on the flaw "steps", and on Millennium.

LEAST_STEP = 1.4  # the smallest ratio of levels that is followed
END_CONTRAST = 1.6  # the squared step in ln(level), times its cells, for a noisy end of the band
INNER_CONTRAST = 5.0  # and for any other
STEP_MARGIN = 5.0  # channels by which the noisy side is widened

# ---- Choosing a baseline. Set on the flaws that only auto mode knows, GBT bands and SDSS.

SURVEY_BINS = 128.0  # bins in which a form is chosen before the lines are known
MOST_BINS = 512.0  # and after
FEWEST_BINS = 40.0  # with fewer, the form is a straight line
STRAIGHT_BAND = 100.0  # a shorter band gets no more than that; set on L1448
TERM_PRICE = 6.0  # the evidence that each term must bring
LINE_CAP = 6.0  # the most that one bin's miss costs, while it may be a line
MISFIT_CAP = 30.0  # and once the lines are known
LINE_IN_BIN = 2.0  # the evidence of a line in a bin that leaves the bin out
SETTLED = 2.0  # sigma of correlation between misses below which the ladder of forms ends
FEWEST_PERIODS = 3.0  # of a standing wave across the band
WAVE_CONTRAST = 8.0  # the peak of the periodogram over its mean at which a wave is tried
ZERO_SHARE = 0.35  # the share of the band at zero that calls for no baseline
BROAD_SHARE = 0.004  # the stddev, as a share of the band, from which a component may be baseline
CLEAR_POWER = 150.0  # the evidence at which it stays a line, unless far broader

# ---- Blends that are no baseline. Set on the HI emission of 21-SPONGE, and the flaw "continuum".

HUMP_ENDS = 0.1  # the share of its peak within which a blend returns to a straight line
HUMP_NOISE = 1.0  # errors of a bin that are allowed besides
HUMP_FLOOR = 0.3  # the share of the band that it leaves flat

# ---- Cleaning. Set on the flaws "edges", "spikes" and "zeros", and on GBT bands.

EDGE_REACH = 0.15  # the most of the band that one edge of the filter may take
EDGE_SLOPE = 6.0  # its least slope, over the typical one
SPIKE_SHARE = 0.7  # the share of a component's evidence in one channel that makes it a spike
SPIKE_WINGS = 12.0  # the most evidence that a spike has in the others
SPIKE_CONTRAST = 0.3  # its least height, as a share of any lines beneath
OUTLIER_POWER = 30.0  # the evidence of one channel of the residual that makes it a spike
BLANK_LEAP = 4.0  # the jump to a run of zeros, over the typical one, that makes them blanks

# ---- The verdict. Set to doubt flaws under wrong settings, and not the suites, GRS or GHIGLS.

SUSPECT_DIP = 20.0  # the evidence of a dip in the residual that prompts a look at the baseline
MILD_SWELL = 20.0  # the power of swells, over the noise's, that needs none on a band at zero
MILD_DIP = 3.0  # and the factor on SUSPECT_DIP there
SPANNING_SHARE = 0.15  # the stddev, as a share of the band, of a cut-off line that is continuum
TRIFLING_SHARE = 0.02  # a baseline with less of the lines' area raises no doubt; set on LAB
TRIFLING_LEVEL = 5.0  # unless its mean size is this many times the noise
BASELINE_EVIDENCE = 20.0  # by which another baseline must fit better
SPIKE_EVIDENCE = 45.0  # of a spike
OTHER_SIGN_EVIDENCE = 40.0  # of a line of the other sign
POOR_CHI2 = 1.5  # the reduced chi-squared, less chance, of a poor fit

# ---- Flags and identities. Conventions, checked on the line models' suites, SDSS and K I.

BLACK = 9.0  # the evidence of transmitted light below which a core is saturated
UNBOUND_SHARE = 0.5  # the relative error at which a depth is not bounded
BASELINE_SHARE = 0.7  # the share of a component's power that makes it like the baseline
AMBIGUITY = 9.0  # the evidence by which a multiplet's identity must beat any other
MISSING_EVIDENCE = 25.0  # that one of its lines is missing
REFERENCE_BONUS = 6.0  # in favour of taking a lone line for the reference line
SOURCE_REACH = 100.0  # the separation within which components are of one source
SECOND_SOURCE = 0.1  # the share of the first source's evidence that another must have

# ---- Neighbours. Set on the synthetic cube, with a point source and a sharp edge in it.

VOTING_SHARE = 0.5  # the share of a component's strength that a neighbour must show
VOUCHED_SHARE = 0.15  # the share of the price that it then pays
PRIOR_STIFFNESS = 10.0  # its squared stddev over the variance of the priors on its shape
