# @package _global_
# The paper's DeBERTa-v3 recipe. It wants a GPU and the model hub, and has not been run.
defaults:
  - override /domain: banking77

domain:
  model: microsoft/deberta-v3-base
  epochs: 4
  learning_rate: 2.0e-5
  train_batch_size: 64
  max_length: 64
