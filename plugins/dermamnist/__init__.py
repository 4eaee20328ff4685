"""The dermamnist domain."""
