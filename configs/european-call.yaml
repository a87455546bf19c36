# A call with strike 1 on geometric Brownian motion, by every estimator for an sde.
# Black and Scholes give 0.104505836.
model:
  kind: sde
  drift: 0.05 * y
  volatility: 0.2 * y
  start: 1
time: 1
measures:
  call: exp(-0.05) * pos(y - 1)
estimators: [adaptive-mlmc, debiased, exact, euler]
tolerance: 1%
