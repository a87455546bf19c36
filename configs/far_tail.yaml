# The chance that Harrison's two queues in tandem hold more than 20 between them. It is 2.9149e-9.
# A chance so rare gets `splitting` even if no estimator is named.
model:
  kind: rbm
  drift: [-1, 0]
  reflection: [[1, 0], [-1, 1]]
measures: [y1 + y2 > 20]
estimators: splitting
tolerance: 10%
seed: 1
