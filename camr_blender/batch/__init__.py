"""Many clips onto many characters: planning, running, resuming and the review page."""
