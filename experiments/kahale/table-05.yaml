# Kahalé (2018), Table 5: the chance of more than one unit of work in the M_t/GI/1 queue.
model:
  kind: mtgi1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
  service: {dist: pareto, scale: 2, shape: 3}
measures: [y > 1]
estimators: [rdr, ddr, truncated-mlmc]
samples: 100
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
