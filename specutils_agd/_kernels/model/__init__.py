"""The forward model: data = instrument * response(sum of profiles, baseline)."""
