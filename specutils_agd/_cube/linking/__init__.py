"""Link the components of a cube into clouds.

Components become `points`, which climb the `hills` of brightness into patches, which `merging`
makes into clouds. That is tried several times, and their `consensus` is kept. Then `passes`
alternate between predicting the clouds' `fields` and refitting the spectra. A `cube` is linked in
`tiles`, and its clouds are joined across the `seams`.
"""
