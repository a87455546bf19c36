# Kahalé (2018), Table 12: the long-run average of GARCH is biased by the start.
model: {kind: garch, w: 1.76e-6, alpha: 0.06, beta: 0.9, start: 1e-4}
measures: [y > 4.4e-5]
estimators: [rdr, ddr, long-run]
samples: 10000
seed: 1
sweep:
  time: [1250, 2500, 5000]
