"""Removal of residual water and of fat."""
