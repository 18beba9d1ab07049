"""A rough motion in; a clean one, its stances and what was mended out. Needs only numpy."""
