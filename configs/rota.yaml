# The smallest rota for a day from 8:00 to 21:00, in minutes since 8:00. Use `rbm optimise`.
# In every hour, 80% of the callers wait at most 20 seconds, and at most 5% hang up.
model:
  kind: network
  stations:
    - name: agents
      arrival_rate: {0: 1.2, 60: 2.4, 120: 3.8, 180: 4.6, 240: 4.1, 300: 3.2, 360: 3.5,
                     420: 4.2, 480: 3.9, 540: 3.0, 600: 2.2, 660: 1.5, 720: 0.9}
      servers: {0: 7, 60: 12, 120: 17, 180: 20, 240: 18, 300: 15, 360: 16,
                420: 19, 480: 18, 540: 14, 600: 11, 660: 8, 720: 6}
      service: {dist: lognormal, mean: 4, scv: 0.8}
      patience: 5
time: {from: 60, to: 780, step: 60}
measures: {quick: wait(agents) <= 1/3, gone: abandoned(agents)}
optimise:
  vary:
    h8: {key: model.stations.agents.servers.0, from: 3, to: 30}
    h9: {key: model.stations.agents.servers.60, from: 3, to: 30}
    h10: {key: model.stations.agents.servers.120, from: 3, to: 30}
    h11: {key: model.stations.agents.servers.180, from: 3, to: 30}
    h12: {key: model.stations.agents.servers.240, from: 3, to: 30}
    h13: {key: model.stations.agents.servers.300, from: 3, to: 30}
    h14: {key: model.stations.agents.servers.360, from: 3, to: 30}
    h15: {key: model.stations.agents.servers.420, from: 3, to: 30}
    h16: {key: model.stations.agents.servers.480, from: 3, to: 30}
    h17: {key: model.stations.agents.servers.540, from: 3, to: 30}
    h18: {key: model.stations.agents.servers.600, from: 3, to: 30}
    h19: {key: model.stations.agents.servers.660, from: 3, to: 30}
    h20: {key: model.stations.agents.servers.720, from: 3, to: 30}
  minimise: h8 + h9 + h10 + h11 + h12 + h13 + h14 + h15 + h16 + h17 + h18 + h19 + h20
  require: [quick >= 0.8, gone <= 0.05]
tolerance: 0.005
seed: 1
