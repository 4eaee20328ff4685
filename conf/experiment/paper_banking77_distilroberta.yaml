# @package _global_
# The paper's DistilRoBERTa recipe. It wants a GPU and the model hub, and has not been run in full.
defaults:
  - override /domain: banking77

domain:
  model: distilbert/distilroberta-base
  epochs: 4
  learning_rate: 2.0e-5
  train_batch_size: 128
  max_length: 64
