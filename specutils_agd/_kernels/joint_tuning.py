"""The tuned numbers of the joint 21 cm fit's kernels."""

# The joint 21 cm fit
# -------------------
# Unless a comment gives another source, these were set on the 57 pairs of 21-SPONGE and the 20 of
# Millennium in ``benchmarks/joint.py``, and on 180 of its simulated sight lines with other seeds.
# Halving or doubling one of the priors on emission-only components, or of the search's numbers,
# leaves the median error of the simulated spin temperatures at 0.025 to 0.026 dex. The median
# offset from 21-SPONGE's published ones moves between 0.11 and 0.17 dex, with no trend.

# The width of the log-normal prior on a spin temperature, in the natural logarithm. A judgement:
# two sigma reach from a 44th of the limit that the width sets to nearly three times that limit.
SPIN_SCATTER = 1.2
# That of the prior on the fraction in front. By calculation, the scatter of a uniform fraction.
FRONT_SCATTER = 0.3
# The optical depth that an emission-only component may imply at the cost of one sigma, and the
# number of sigma beyond which that cost grows only as a logarithm, so that evidence overrules it.
HIDDEN_DEPTH = 0.003
HIDDEN_TAIL = 3.0

# Candidates for an emission-only component: the ratio of one width to the next, and their
# spacing in stddevs. By calculation, the nearest then holds over 90% of any line's power.
CANDIDATE_RATIO = 1.5
CANDIDATE_SPACING = 0.7
# The share of the penalty that a candidate must promise before it is fitted.
CANDIDATE_SCREEN = 0.3
# The share of a candidate's power that counts as its own, however well the others imitate it.
LEAST_OWN = 1e-3
# A component is tried for removal if Wald's test values it under this many penalties; and the
# search stops after so many that had to stay. One attempt leaves 3% more on simulated sight lines.
PRUNE_SCREEN = 1.4
PRUNE_ATTEMPTS = 3.0
# The search makes up to so many passes; another follows only if a component was dropped, or a new
# order gained this many penalties. The second gains 1.6% in cost on Millennium, a third nothing.
SEARCH_PASSES = 2.0
SECOND_LOOK = 0.5

# A fit ends when a step gains less than this much chi-squared, plus this share of the cost. A fifth
# of that share gives the simulated sight lines the same bias and coverage.
LAYER_TOLERANCE = 0.05
LAYER_TOLERANCE_SHARE = 5e-3
# The best fit has converged if, within so many fresh starts, one gains under so many tolerances.
# All 257 sight lines do.
SETTLE_ATTEMPTS = 3.0
SETTLED_TOLERANCES = 2.0
# The most steps in a look at another order, and in one of the trials. Four times as many in the
# trials move the surveys' offsets by under 0.01 dex.
ORDER_ITERATIONS = 2.0
TRIAL_ITERATIONS = 4.0
# A fit's first steps are damped by this many times the distance of its cost from the usual one,
# plus the second. Another arrangement may start far off, where a full step would throw faint
# components about: without this, the median offset on Millennium doubles.
CAUTION = 10.0
LEAST_CAUTION = 100.0
