# The headline experiment of Blanchet, Chen, Glynn and Si. Every steady-state mean is beta / 2 = 0.4.
model:
  kind: symmetric
  dim: 200
  beta: 0.8
measures: [y1, mean(y)]
estimators:
  mlmc: {epsilon: 0.01, gamma: 0.05}
seed: 1
