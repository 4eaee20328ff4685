"""The bfcl domain."""
