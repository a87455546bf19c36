# Kahalé (2018), Table 3: tail probabilities of the G_t/D/1 queue. Here all six share the same runs.
model:
  kind: gtd1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
measures: [y > 0, y > 2, y > 4, y > 6, y > 8, y > 10]
estimators: [rdr, ddr, truncated-mlmc]
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
