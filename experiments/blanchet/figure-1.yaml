# Blanchet, Chen, Glynn and Si (2021), Figure 1: the estimate and its cost against the dimension, for three gammas.
# The paper runs every dimension from 5 to 200; a step of 1 does too.
model: {kind: symmetric, dim: 5, beta: 0.8}
measures: [y1]
estimators:
  mlmc: {epsilon: 0.01, horizon: paper}
seed: 1
sweep:
  model.dim: {from: 5, to: 200, step: 15}
  estimators.mlmc.gamma: [0.01, 0.05, 0.1]
