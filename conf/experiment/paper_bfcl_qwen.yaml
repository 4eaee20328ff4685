# @package _global_
# The paper's tool-call model. Its weights take about 30 GB in bf16, on one GPU.
# The paper does not give its decoding settings, so those are this domain's defaults.
defaults:
  - override /domain: bfcl

domain:
  generate: true
  model: Qwen/Qwen2.5-14B-Instruct
