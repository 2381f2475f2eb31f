"""The ways to treat zeros, a file for each."""
