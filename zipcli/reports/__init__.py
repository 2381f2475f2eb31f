"""Each report is a plain table. The renderers in `formats` know no statistics."""
