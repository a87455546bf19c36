# The chance that an index's daily variance is above 4.4e-5 a year (250 trading days) from now.
model:
  kind: garch
  w: 1.76e-6
  alpha: 0.06
  beta: 0.9
  start: 1e-4

time: 250
measures: [y, y > 4.4e-5]
estimators: [ddr, rdr, truncated-mlmc, qmc, mc]
tolerance: 2%
