# Kahalé (2018), Table 1: the chance of a high GARCH variance. Its QMC rows are in table-01-qmc.yaml.
model: {kind: garch, w: 1.76e-6, alpha: 0.06, beta: 0.9, start: 1e-4}
measures: [y > 4.4e-5]
estimators: [rdr, ddr, truncated-mlmc]
samples: 1000
seed: 1
sweep:
  time: [1250, 2500, 5000]
