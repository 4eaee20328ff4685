"""The synthetic domain."""
