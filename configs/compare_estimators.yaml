# Three estimators on one model. Only the interval of ergodic includes its bias.
model: {kind: symmetric, dim: 10}
measures: [y1, max(y)]
estimators:
  euler: {step: 0.01, horizon: 8}
  mlmc: {epsilon: 0.02, correction: shift}
  ergodic:
tolerance: 0.01
seed: 1
