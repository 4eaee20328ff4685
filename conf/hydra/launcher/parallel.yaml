# Several jobs at a time on this machine. Each may hold a model in memory, so the default is few.
defaults:
  - joblib

n_jobs: 2
