# The point of Glynn's "Exact simulation vs exact estimation", sections 2 and 3: against cost, the error of
# Euler's scheme at its best step has slope -1/3, and that of exact simulation or exact estimation -1/2.
# The mean is exp(0.5), so the error is known. The run prints the fitted slopes.
model:
  kind: sde
  drift: 0.5 * y
  volatility: 0.5 * y
  start: 1
time: 1
measures: [y]
estimators:
  euler: {step: best}
  debiased: {pilot: 32} # A full pilot would be most of the cost of the smallest runs.
  exact:
replications: 80
seed: 1
sweep:
  samples: [8000, 32000, 128000, 512000]
