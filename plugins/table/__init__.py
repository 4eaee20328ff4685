"""The table domain."""
