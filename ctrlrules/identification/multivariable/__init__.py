"""The fit of a test with several inputs or outputs."""
