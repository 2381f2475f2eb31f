"""Plots: `catalogue` says what to draw, and the rest draws it without knowing any statistics."""
