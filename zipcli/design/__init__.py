"""Codings, terms, and the recipe that turns rows into matrices."""
