"""Warnings about a fit: what happened, what it means, and what to do."""
