# A Slurm job array on CPUs. `out` must be on a file system that the nodes share.
defaults:
  - submitit_slurm

timeout_min: 240
cpus_per_task: 2
mem_gb: 8
array_parallelism: 32
