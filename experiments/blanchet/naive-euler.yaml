# The naive scheme of their slides. Its bias falls as the square root of the step, where the slides say the step.
model: {kind: symmetric, dim: 10, beta: 0.8}
measures: [mean(y)]
estimators:
  euler: {horizon: 8}
samples: 20000
seed: 1
sweep:
  estimators.euler.step: [0.16, 0.04, 0.01, 0.0025]
