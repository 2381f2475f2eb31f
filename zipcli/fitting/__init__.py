"""A recipe, rows and a model brought together: the estimate, what to say of it, and predictions."""
