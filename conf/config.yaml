# The keys and their defaults are in harness/tasks/_config.py; `--help` explains them.
defaults:
  - schema
  - _self_
  - task: certify
  - domain: null
  - planner: sequence
  - study: null
  - experiment: null
  - override hydra/help: harness
  - override hydra/job_logging: none
  - override hydra/hydra_logging: default

# A run writes to `out` and nowhere else, so Hydra keeps no folder or log of its own.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    subdir: ${hydra.job.num}
  job:
    name: harness
    chdir: false
