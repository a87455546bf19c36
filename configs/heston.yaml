# Heston's model: a price y1 whose variance y2 is itself random. Two noises interact, so the scheme is
# antithetic Milstein. A step can take the variance below 0, hence pos(y2).
model:
  kind: sde
  drift: [0.05 * y1, 5 * (0.04 - y2)]
  volatility: # a row per coordinate, a column per Brownian motion; their correlation is -0.5
    - [y1 * sqrt(pos(y2)), 0]
    - [-0.5 * 0.25 * sqrt(pos(y2)), sqrt(0.75) * 0.25 * sqrt(pos(y2))]
  start: [1, 0.04]
time: 1
measures:
  call: exp(-0.05) * pos(y1 - 1)
estimators: [adaptive-mlmc, debiased]
tolerance: 1%
