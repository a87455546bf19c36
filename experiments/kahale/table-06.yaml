# Kahalé (2018), Table 6: the M_t/GI/1 queue at other scales of service. Add 1e6 for the paper's last rows.
model:
  kind: mtgi1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
  service: {dist: pareto, scale: 2, shape: 3}
measures: [y > 1]
estimators: [rdr, ddr, truncated-mlmc]
samples: 100
seed: 1
sweep:
  time: [1e4, 1e5]
  model.service.scale: [0.5, 1, 1.5, 2]
