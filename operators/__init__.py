"""Linear operators on plain arrays."""
