# Two queues in tandem, as a reflected Brownian motion. `rbm list rbm` explains the model's keys.
model:
  kind: rbm
  drift: [-1, 0]
  covariance: identity            # or a list of rows, or a .csv, .xlsx or .npy file
  reflection: [[1, 0], [-1, 1]]   # column j pushes on face j

time: steady                      # or a time, such as 2.5
measures: [y, max(y), y1 + y2 > 2]
tolerance: 1%                     # the interval's half-width; 0.01 would be absolute

# The default estimator needs no tuning. To compare others:
# estimators:
#   ergodic:
#   mlmc: {epsilon: 0.01}

# To repeat the run over a grid:
# sweep:
#   model.drift.1: [-0.5, -1, -2]
