# Kahalé (2018), Tables 7 and 8: QMC on the G_t/D/1 queue. Here the mean and the tails share the same runs.
model:
  kind: gtd1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
measures: [y, y > 0, y > 2, y > 4, y > 6, y > 8, y > 10]
estimators:
  rdr:
  ddr:
  qmc: {points: 4096}
samples: 50
seed: 1
sweep:
  time: [2500, 5000, 10000]
