"""Link the components of a cube into clouds.

Components become `points`, which climb the `hills` of brightness into patches, which `merging`
makes into clouds. Then `passes` alternate between predicting the clouds' `fields` and refitting the
spectra. `joining` unites what runs on without a break, and is the only step for turbulent gas.
`steps` puts these in order. A `cube` is linked in `tiles`, whose clouds are joined at the `seams`.
"""
