# Kahalé (2018), the QMC rows of Table 1.
model: {kind: garch, w: 1.76e-6, alpha: 0.06, beta: 0.9, start: 1e-4}
measures: [y > 4.4e-5]
estimators:
  qmc: {points: 4096}
samples: 100
seed: 1
sweep:
  time: [1250, 2500, 5000]
