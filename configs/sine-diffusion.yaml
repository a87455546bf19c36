# dY = sin(Y) dt + dB, which has no closed form but can be drawn exactly:
#   rbm sample configs/sine-diffusion.yaml -n 10000 --to draws.csv
model:
  kind: sde
  drift: sin(y)
  volatility: 1
  start: 0
time: 2
measures: [y^2, y > 1]
estimators: exact
tolerance: 1%
