"""Maximum likelihood over blocks of rows. No printing, no tables."""
