"""The literature's denoisers, as plain functions on arrays."""
