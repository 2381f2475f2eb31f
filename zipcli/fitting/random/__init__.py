"""Random effects in the user's terms: posing them, their SDs, and predicting with them."""
