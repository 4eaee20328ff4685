"""The built-in domains. Their config keys are public; their Python names are private."""
