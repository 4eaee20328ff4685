"""What the model-backed domains share: devices, batching, downloads and the trace cache."""
