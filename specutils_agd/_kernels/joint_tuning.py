"""The tuned numbers of the joint 21 cm fit.

All were set on the simulated sight lines, 21-SPONGE and Millennium of ``benchmarks/joint.py``,
unless a comment gives another source.
"""

# The width of the log-normal prior on a spin temperature, in the natural logarithm.
SPIN_SCATTER = 1.2
# That of the prior on the fraction in front, which is the scatter of a uniform fraction.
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
# The share assumed at the second attempt, for where the imitation is too far from linear.
USUAL_OWN = 0.1
# A component is tried for removal if Wald's test values it under this many penalties; and the
# search stops after so many that had to stay.
PRUNE_SCREEN = 1.4
PRUNE_ATTEMPTS = 3.0

# A fit ends when a step gains less than this much chi-squared, plus this share of the cost.
LAYER_TOLERANCE = 0.05
LAYER_TOLERANCE_SHARE = 1e-3
# The most steps in a fit of the search, in a look at another order, and in one of the trials.
LAYER_ITERATIONS = 30.0
ORDER_ITERATIONS = 2.0
TRIAL_ITERATIONS = 8.0
# A fit's first steps are damped by this many times the distance of its cost from the usual one.
# Another arrangement may start far off, where a full step would throw faint components about.
CAUTION = 10.0
LEAST_CAUTION = 100.0
