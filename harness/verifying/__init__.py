"""`harness.verify`: checking what was stored against its own numbers and its data. Private."""
