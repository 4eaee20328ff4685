"""The shift study: what a controlled change of traffic does to a gate. Private: import from `harness`."""
