"""The tuned numbers of linking.

They were set on simulated cubes of twelve clouds that overlap and cross, as
``benchmarks/testbed/clouds.py`` makes them, on simulated discs, and on noisier copies of real cubes
of H I, 13CO and NH3.
"""

# Tiles, which bound the memory. Both are in pixels.
TILE = 80
MARGIN = 12

# How much a smooth cloud changes from one pixel to the next: in the log of the height, in the
# centre over the stddev, and in the log of the width. It scatters by half of this about its trends.
STEP = (0.3, 0.25, 0.15)
ALIKE = 12.0  # the greatest squared distance of like components, in steps and errors together
NEAR = 2.5  # the greatest distance of neighbours, in pixels
SMALLEST = 5  # the fewest pixels of a cloud; noise seldom lines up in more
LAYERS = 4  # how often the components that a cloud has no room for are grouped again

# Gas is turbulent if many of its components have a pedestal, and its smooth clouds are unstable.
PEDESTAL = 2.5  # how many times wider that is
MOST_ON_PEDESTALS = 0.14  # simulated clouds have up to 0.1, and H I and 13CO 0.19 or more
STABLE = 0.91  # simulated lines on pedestals have over 0.95, and those cubes up to 0.85

# Smooth clouds.
VAGUENESS = 3.5  # the power by which large errors weaken a likeness
SMOOTHINGS = 3  # how often the brightness is averaged; more runs the hills of two clouds together
HILL_COST = 1.6  # the weight of not lying on one hill; it parts like clumps at a deep dip
MERGE_LIMIT = 1.25  # the greatest cost of merging two patches

# Joining. Two groups are joined if their components overlap this well where they meet.
SMOOTH_OVERLAP = 0.1
TURBULENT_OVERLAP = 0.04
RIVALRY = 1000.0  # how much a shared pixel counts against a join, where all lines are in pairs
BRIDGE = 5.0  # the weight against a join, for each pixel across the fainter group

# Refitting.
PASSES = 5  # each carries a cloud further into a blend
WINDOW = 3.0  # the stddev, in pixels, of the window in which members predict a cloud
SUPPORT = 7.0  # the weight of members that a prediction needs; a full window has 52
CLEAR = 4.0  # the signal-to-noise ratio that a new component, or one of no cloud, needs
LEAST_SEEN = 2.5  # and that a cloud's member must keep; below it most are false, as beyond an edge
TAKEN = 0.1  # a cloud is not proposed where another has this share of its light
MOST_EXCESS = 35.0  # the rise in chi-squared at which a spectrum keeps its own decomposition

# Stability.
TRIALS = 4
OUTLINE = 0.7  # the relative error of a cloud's flux from its outline, at a stability of zero
