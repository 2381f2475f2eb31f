"""Files to typed columns; which rows are used, and why the others are not."""
