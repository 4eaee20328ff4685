"""The inspect_logs domain."""
