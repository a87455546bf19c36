# The test model of Blanchet, Chen, Glynn and Si. Every coordinate's steady-state mean is beta / 2.
model:
  kind: symmetric
  dim: 200
  beta: 0.8

measures: [y1, mean(y)]
estimators:
  mlmc: {epsilon: 0.01, gamma: 0.05}   # the paper's fixed work
  ergodic:                             # works until the tolerance is met
tolerance: 0.01
