# The steady state of a chain of your own. The file below runs as code. E y^2 is 1 / (1 - keep^2).
model:
  kind: custom
  file: autoregression.py
  params: {keep: 0.9}

measures: [y^2, y > 3]
tolerance: 2%
