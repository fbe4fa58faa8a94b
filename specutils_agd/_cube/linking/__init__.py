"""Link the components of a cube into clouds.

Components become `points`, which are joined into `patches`, which `merging` makes into clouds.
Then `passes` alternate between predicting the clouds' `fields` and refitting the spectra.
"""
