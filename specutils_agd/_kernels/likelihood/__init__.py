"""The cost of the data: noise, baseline and defects."""
