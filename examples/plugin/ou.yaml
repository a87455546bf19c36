# Needs the plugin in this folder: pip install ./examples/plugin
model: {kind: ou, rate: 1, start: 1}
time: 2
measures: [y^2, exp(y)]
tolerance: 0.005
seed: 1
sweep:
  model.rate: [0.5, 1, 2]
  estimators.antithetic.mirror: [true, false]
