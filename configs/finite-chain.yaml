# Exact draws from the steady state of a stock that holds 0 to 3 items. The state y counts from 1.
model:
  kind: markov
  transition:
    - [0.1, 0.2, 0.3, 0.4]
    - [0.6, 0.4, 0.0, 0.0]
    - [0.3, 0.3, 0.4, 0.0]
    - [0.1, 0.2, 0.3, 0.4]
measures:
  stock: y - 1
  empty: y == 1
estimators: [cftp, regenerative]
tolerance: 1%
