# A GARCH(1,1) variance many steps from now. `rbm list garch` explains the model's keys.
model:
  kind: garch
  w: 1.76e-6
  alpha: 0.06
  beta: 0.9
  start: 1e-4

time: 1250                        # steps; or steady
measures: [y, y > 4.4e-5]
tolerance: 1%                     # the interval's half-width; 0.01 would be absolute

# The default, ddr, redraws recent steps often and old ones seldom. To compare others:
# estimators: [ddr, rdr, truncated-mlmc, mc]
