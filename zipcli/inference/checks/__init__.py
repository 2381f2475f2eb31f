"""Whether the model fits: tests of dispersion, zeros, uniformity, outliers and patterns."""
