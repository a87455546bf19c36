# `rbm run stored.yaml --out .` wrote the folder beside this file, in format 1. Never write it again:
# every release must open and resume it as it is.
model:
  kind: rbm
  drift: [-1, 0]
  reflection: [[1, 0], [-1, 1]]
measures: [y, y1 + y2 > 2]
estimators:
  euler:
  mlmc: {epsilon: 0.05}
tolerance: 0.05
replications: 2
