"""Run, compare and predict, from settings to the files that each writes."""
