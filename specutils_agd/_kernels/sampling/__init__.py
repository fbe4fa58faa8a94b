"""A reversible-jump sampler of the posterior over the components and their number."""
