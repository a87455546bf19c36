# The steady-state wait in an M/M/1 queue at load 0.8.
model:
  kind: gg1
  interarrival: {dist: exponential, mean: 1}
  service: {dist: exponential, mean: 0.8}

measures: [y, y > 10]
estimators: [importance, debiased]
tolerance: 2%
