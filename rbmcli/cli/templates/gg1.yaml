# The wait in a single-server queue. `rbm list gg1` explains the model's keys.
model:
  kind: gg1
  interarrival: {dist: exponential, mean: 1}
  service: {dist: gamma, mean: 0.8, scv: 0.5}   # or deterministic, uniform, lognormal, pareto

time: steady                      # or a number of customers, starting empty
measures: [y, y > 50]             # however rare the event
tolerance: 1%                     # the interval's half-width; 0.01 would be absolute
