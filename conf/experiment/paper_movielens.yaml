# @package _global_
# The paper's recommender. It downloads ml-1m, and has not been run on it.
defaults:
  - override /domain: movielens

domain:
  model: mf
  dimensions: 64
  epochs: 8
  learning_rate: 0.01
  train_batch_size: 8192
  penalty: 0.0
  dropout_passes: 8
  max_rows: 8000
