"""The intent domain."""
