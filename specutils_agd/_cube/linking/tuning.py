"""The tuned numbers of linking.

All were set on simulated 64 x 64 cubes of twelve clouds that overlap and cross, as
``testbed/clouds.py`` makes them, and on noisier copies of real cubes of H I, 13CO and NH3. They
were checked on other seeds, on discs and rings, and on N2H+. Triples are for the log of the height,
the centre in stddevs, and the log of the width.
Distances are squared, in units of errors and slack together.
"""

# Tiles. They bound the memory.
TILE = 80  # the side, in pixels
MARGIN = 12
SEAM = 3  # two tiles are compared in this many pixels on each side of their border
SEAM_SHARE = 0.5  # the share of the smaller cloud there that must be in the other

# The error of a cloud's flux from its outline, as a share of the flux, at a stability of zero.
OUTLINE = 0.7

# Hills.
NEAR = 2.5  # the reach of a step, in pixels
NEAR_STDDEV = 1.33
KIN = (9.0, 0.45, 0.22)  # how much the components of a hill may differ; any height will do
VAGUENESS = 2.0  # the power by which large errors weaken a likeness
LEAST_LIKENESS = 0.05  # of a step
SMOOTHINGS = 3  # how often the brightness is averaged; more runs the hills of two clouds together
PEDESTAL_SMOOTHINGS = 6  # where lines have pedestals, whose share of the flux is noisy
CLIMBS = 3  # each gathers what the last left out
STEP = (0.3, 0.25, 0.15)  # how much a cloud may change from one pixel to the next
ALIKE = 12.0  # the greatest distance of a link
SMALLEST = 5  # the fewest pixels of a patch or a cloud; noise seldom lines up in more

# Consensus.
TRIALS = 12  # thirty make the clouds of real cubes little more repeatable
WEIGHT_SCATTER = 0.4  # of the log of a point's weight in a trial
MERGE_LIMITS = (0.6, 1.4)  # the range of the trials' greatest costs of a merge
AGREEMENT = 0.5  # the share of trials that must put two groups together
LEAST_AGREEMENT = 0.1  # and a point with its cloud
SWEEPS = 3  # of merging groups and moving points

# Merging. The cost of merging two groups is the sum of their evidence times these. They are a
# logistic regression on whether the two were of one cloud, with even odds at a cost of one.
COSTS = {"apart": 0.35, "dip": 0.35, "shared": 1.05, "width": 1.0, "plane": 0.7, "hill": 0.77}
LUMPINESS = (0.15, 0.2, 0.1)  # the scatter about a cloud's trend, which caps any point's weight
SURE = 0.6  # groups that touch and cost under this share merge first, before distant ones
ROUNDS = 40  # the most rounds of either kind; these cubes need up to 15
# A border is seamless if it is this long, dips no more, and the groups hardly share pixels.
# Joining at such borders keeps discs and rings whole.
SEAMLESS_LENGTH = 2.0
SEAMLESS_DIP = 0.1
SEAMLESS_SHARED = 0.01

# Fields. A wider window finds more components in blends, and takes longer.
WINDOW = 3.0  # its stddev, in pixels
REACH = 6  # where it is cut off
LEAST_SUPPORT = 0.3  # the weight of members in it that makes a prediction; a full window has 52
SLOPE = (0.15, 0.3, 0.03)  # the prior on a local gradient, for each pixel
ROUGHNESS = (0.2, 0.1, 0.05)  # the least width of a prior

# Refitting.
PASSES = 5  # each carries a cloud further into a blend
# A pedestal is so many times wider than a component that lies within so many of its stddevs.
PEDESTAL = (2.5, 2.0)
# Spectra are not refitted where more than this share of the components, in a window of so many
# pixels' stddev, have one. Simulated clouds have up to 0.11, and cubes of 13CO 0.22 or more.
MOST_ON_PEDESTALS = 0.165
AROUND = 24.0
TOLERANCE = (0.3, 0.25, 0.15)  # the slack between a component and a cloud's prediction
MEMBER = 16.0  # the greatest distance of a member from the prediction
OWN_MEMBER = 50.0  # and of a component that was fitted without it
LOYALTY = 2.0  # the distance by which a component prefers the cloud that it is in
NEW_SUPPORT = 7.0  # the weight of members needed to propose a cloud where it was not found
FAINTEST = 3.7  # the predicted signal-to-noise ratio needed; predictions at an edge run high
LEAST_SEEN = 2.5  # and the fitted one; below it most components are false, as beyond an edge
ALONE = 4.1  # a component this significant needs no cloud: the root of the default penalty
BLENDED = 1.5  # two components overlap within this many of their summed stddevs
LEAST_OF_BLEND = 0.2  # the share of a component's height that each cloud in its blend must give
MOST_EXCESS = 35.0  # the rise in chi-squared at which a spectrum keeps its own decomposition
# A cloud is not proposed if the light at its centre is between these multiples of its own, unless
# that light is of a cloud that was found beside it in enough pixels, far enough apart. Without the
# rule, a turbulent cloud gains false components wherever its parts meet.
TAKEN = (0.1, 4.0)
SIDE_BY_SIDE = 8
RESOLVED = 1.0  # in their summed stddevs; closer pairs are often one line that was split
