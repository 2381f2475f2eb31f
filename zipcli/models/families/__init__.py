"""The count distributions, a file for each."""
