# Kahalé (2018), Table 14: the long-run average is biased when the rate's amplitude grows.
model:
  kind: gtd1
  rate: (1 - 1 / log(t + 2)) * (0.75 + 0.5 * cos(pi * t / 50))
estimators:
  rdr:
  ddr:
  long-run: {period: 100}
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
