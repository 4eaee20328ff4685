# One GPU a job, for running models. Add hydra.launcher.partition=NAME if GPUs have their own.
defaults:
  - slurm

timeout_min: 720
gres: gpu:1
cpus_per_task: 8
mem_gb: 64
array_parallelism: 8
