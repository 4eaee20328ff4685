"""The command line and its tasks. Private."""
