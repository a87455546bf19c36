# Each job splits between two servers, and leaves when both parts are done.
model:
  kind: fork-join
  interarrival: {dist: exponential, mean: 1}
  service:
    - {dist: exponential, mean: 0.7}
    - {dist: exponential, mean: 0.7}

measures: [y, y > 10]
estimators: [importance, debiased]
tolerance: 2%
