"""The tuned numbers of linking.

All were set on simulated 64 x 64 cubes of twelve clouds that overlap and cross, as
``benchmarks/clouds.py`` makes them, and checked on other seeds, on discs and rings, and on real
cubes of H I, CO, N2H+ and NH3. Triples are for the log of the height, the centre in stddevs, and
the log of the width. Distances are squared, in units of errors and slack together.
"""

# Patches.
STEP = (0.3, 0.25, 0.15)  # how much a cloud may change from one pixel to the next
ALIKE = 12.0  # the greatest distance of a link
PATCH = 25  # the pixels at which a patch stops growing; 12 and 40 score 0.01 less
SMALLEST = 5  # the fewest pixels of a patch or a cloud; noise seldom lines up in more

# Merging. Two groups merge if the sum of their evidence times these costs is under one. The costs
# are a logistic regression on whether the two were of one cloud.
COSTS = {"apart": 0.35, "dip": 0.35, "shared": 1.05, "width": 1.0, "plane": 0.7, "hill": 0.77}
LUMPINESS = (0.15, 0.2, 0.1)  # the scatter about a cloud's trend, which caps any point's weight
SURE = 0.6  # groups that touch and cost under this merge first, which saves trying distant ones
ROUNDS = 40  # the most rounds of either kind; these cubes need up to 15
# A border is seamless if it is this long, dips no more, and the groups hardly share pixels.
# Joining at such borders costs 0.007 of the score on ellipsoids, and keeps discs and rings whole.
SEAMLESS_LENGTH = 2.0
SEAMLESS_DIP = 0.2
SEAMLESS_SHARED = 0.01

# Fields. A wider window finds more components in blends, and links them less well.
WINDOW = 2.2  # its stddev, in pixels
REACH = 4  # where it is cut off
LEAST_SUPPORT = 0.3  # the weight of members in it that makes a prediction; a full window has 27
SLOPE = (0.15, 0.3, 0.03)  # the prior on a local gradient, for each pixel
ROUGHNESS = (0.2, 0.1, 0.05)  # the least width of a prior

# Refitting.
PASSES = 4  # each carries a cloud further into a blend; two score 0.005 less, and seven 0.002 more
TOLERANCE = (0.3, 0.25, 0.15)  # the slack between a component and a cloud's prediction
MEMBER = 16.0  # the greatest distance of a member from the prediction
LOYALTY = 2.0  # the distance by which a component prefers the cloud that it is in
NEW_SUPPORT = 2.5  # the weight of members needed to propose a cloud where it was not found
FAINTEST = 3.7  # the predicted signal-to-noise ratio needed; predictions at an edge run high
LEAST_SEEN = 2.5  # and the fitted one; below it most components are false, as beyond an edge
ALONE = 4.1  # a component this significant needs no cloud: the root of the default penalty
BLENDED = 1.5  # two components overlap within this many of their summed stddevs
MOST_EXCESS = 35.0  # the rise in chi-squared at which a spectrum keeps its own decomposition
# A cloud is not proposed if the light at its centre is between these multiples of its own, unless
# that light is of a cloud that was found beside it in enough pixels, far enough apart. Without the
# rule, a turbulent cloud gains up to 65% of false components; with it, the score is 0.003 less.
TAKEN = (0.3, 3.0)
SIDE_BY_SIDE = 8
RESOLVED = 1.0  # in their summed stddevs; closer pairs are often one line that was split
