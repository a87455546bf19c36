# Their Figure 2 again with our default horizon, with and without the shift that removes the leading bias,
# and beside ergodic at a tolerance of epsilon.
model: {kind: symmetric, dim: 5, beta: 0.8}
measures: [y1]
estimators:
  mlmc: {epsilon: 0.05, gamma: 0.05}
  ergodic:
tolerance: 0.05
replications: 100
seed: 1
sweep:
  model.dim: [5, 10, 20, 50, 100, 200]
  estimators.mlmc.correction: [none, shift]
