"""The built-in domains. Their config keys are public; of their Python names, only `bfcl.call_signals` is."""
