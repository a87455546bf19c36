# Kahalé (2018), Table 13: the long-run average is fair on a periodic G_t/D/1 queue.
model:
  kind: gtd1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
estimators:
  rdr:
  ddr:
  long-run: {period: 100}
samples: 200
seed: 1
sweep:
  time: [1e4, 1e5, 1e6]
