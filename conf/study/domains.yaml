# The frontiers of all domains, and each model's effects.
name: domains
size: quick
resplits: {quick: 3, full: 30}
# Domains whose bundled traces are read. By default the paper's seven, or none if traces are given.
domains: null
# Files of each domain, one a trained model, as {hwu64: [a.parquet, b.parquet]}.
traces: null
