# The chance that more than one unit of work is waiting, with periodic arrivals and heavy-tailed service.
model:
  kind: mtgi1
  rate: 0.75 + 0.5 * cos(pi * t / 50)
  service: {dist: pareto, scale: 2, shape: 3}

time: 10000
measures: [y > 1]
tolerance: 0.005
