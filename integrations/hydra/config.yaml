# The learning rate, as a curve in dict form: a 5% warm-up to 0.01, then a linear decay to 0.
lr:
  coefficients: [0.01, 0.0]
  warmup: 0.05
steps: 800
batch_size: 32
momentum: 0.9
seed: 0
