"""The lm_eval domain."""
