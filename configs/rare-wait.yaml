# A wait so long that one customer in 1e12 sees it, to 1%.
model:
  kind: gg1
  interarrival: {dist: exponential, mean: 1}
  service: {dist: exponential, mean: 0.8}

measures: [y > 109.63]
estimators: importance
tolerance: 1%
