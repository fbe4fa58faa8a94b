"""The multiplets that are lines of an ion's table. The command lists them without astropy."""

# Each one's species, and its lines in whole angstroms, the reference first.
ION_MULTIPLETS = {
    "civ": ("CIV", (1548, 1550)),
    "lya": ("HI", (1215,)),
    "mgii": ("MgII", (2796, 2803)),
    "nai_d": ("NaI", (5891, 5897)),
}
