"""Files, threads, processes and clusters, with their limits. No statistics."""
