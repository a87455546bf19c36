# Blanchet, Chen, Glynn and Si (2021), Figure 2: the mean squared error over 250 runs at epsilon = 0.05.
model: {kind: symmetric, dim: 10, beta: 0.8}
measures: [y1]
estimators:
  mlmc: {epsilon: 0.05, gamma: 0.05, horizon: paper}
replications: 250
seed: 1
sweep:
  model.dim: {from: 10, to: 200, step: 10}
