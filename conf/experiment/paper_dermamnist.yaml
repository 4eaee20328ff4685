# @package _global_
# The paper's pretrained recipe. It wants a GPU and the model hub, and has not been run.
defaults:
  - override /domain: dermamnist

domain:
  model: microsoft/resnet-18
  aux_model: google/vit-base-patch16-224
  size: 224
  splits: [val]
  epochs: 5
  learning_rate: 1.0e-4
  train_batch_size: 64
  augment: false
  dropout_passes: 8
