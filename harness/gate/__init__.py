"""The gate: a pure function from one request to a decision, and the ways of feeding and storing it."""
