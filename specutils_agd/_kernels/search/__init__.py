"""From one spectrum to its components: which to try, which to keep, and the verdict."""
