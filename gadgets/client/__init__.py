"""The MRD client that a site tests with: a `request` from a file, the `exchange`, and the saved `reply`."""
