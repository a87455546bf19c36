# A call on geometric Brownian motion, dY = drift dt + volatility dB. `rbm list sde` explains the keys.
model:
  kind: sde
  drift: 0.05 * y                 # a formula in y and t; or a list, in y1, y2, ...
  volatility: 0.2 * y             # likewise; or rows, with a column per Brownian motion
  start: 1

time: 1
measures:
  call: exp(-0.05) * pos(y - 1)
  in_the_money: y > 1
tolerance: 1%                     # the interval's half-width; 0.001 would be absolute

# The default estimator needs no tuning. To compare others:
# estimators: [adaptive-mlmc, debiased, exact, euler]
