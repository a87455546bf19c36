# Kahalé (2018), Table 11: the mean length of the G_t/D/1 queue with a rate of three frequencies.
model:
  kind: gtd1
  rate: 0.75 + 0.2 * cos(pi * t / 50) + 0.1 * cos(pi * t / 5000) + 0.05 * cos(pi * t / 500000)
estimators: [rdr, ddr, truncated-mlmc]
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
