"""Line shapes and baselines as users know them: names, units and astropy models."""
