# Two stations with feedback and correlated noise, at time 1, with no discretisation error.
#   rbm run configs/exact.yaml                            estimates
#   rbm sample configs/exact.yaml -n 1000 --to draws.csv  the draws themselves
model:
  kind: rbm
  drift: [-1, -1]
  covariance: [[1, 0.5], [0.5, 1]]
  reflection: [[1, -0.5], [-0.5, 1]]
time: 1
measures: [y, y1 * y2, max(y) > 0.5]
estimators: exact
samples: 1000
seed: 1
