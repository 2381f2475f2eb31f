"""The frozen specification behind flags, templates and Python keywords."""
