"""Intervals, tests, margins, effects, selection and the comparison of models."""
