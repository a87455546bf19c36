# Harrison's two queues in tandem. The means are 1/2 and 3/4.
model:
  kind: rbm
  drift: [-1, 0]
  covariance: identity
  reflection: [[1, 0], [-1, 1]]
measures: [y, y1 + y2 > 1, max(y)]
tolerance: 1%
seed: 1
