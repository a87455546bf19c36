# Kahalé (2018), Table 15: the long-run average is fair on a periodic M_t/GI/1 queue.
model:
  kind: mtgi1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
  service: {dist: pareto, scale: 2, shape: 3}
measures: [y > 1]
estimators:
  rdr:
  ddr:
  long-run: {period: 100}
samples: 100
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
