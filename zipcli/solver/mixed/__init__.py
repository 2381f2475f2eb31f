"""The likelihood of rows that share random effects: an integral over those effects."""
