"""The level, correlation and unevenness of the noise."""
