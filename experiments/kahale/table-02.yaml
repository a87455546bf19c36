# Kahalé (2018), Table 2: the mean length of the G_t/D/1 queue at the peak of arrivals.
model:
  kind: gtd1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
estimators: [rdr, ddr, truncated-mlmc]
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
