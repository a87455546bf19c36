# Kahalé (2018), Table 9: the mean length of the G_t/D/1 queue when the rate's amplitude grows.
model:
  kind: gtd1
  rate: (1 - 1 / log(t + 2)) * (0.75 + 0.5 * cos(pi * t / 50))
estimators: [rdr, ddr, truncated-mlmc]
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
