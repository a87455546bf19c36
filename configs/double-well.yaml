# A particle with two wells, at -1 and 1. The noise carries it from one to the other now and then, and the
# estimator finds out by itself how long that takes. The steady mean of y^2 is 0.8935.
model:
  kind: sde
  drift: y - y^3
  volatility: 1
  start: 1
measures: [y^2, y > 0]
