# The fewest agents who answer 80% of calls within 20 seconds. Times are in minutes. Use `rbm optimise`.
model:
  kind: network
  stations:
    - {name: agents, servers: 14, arrival_rate: 3.3333333333, service_mean: 3}
measures: {quick: wait(agents) <= 1/3}
optimise:
  vary:
    n: {key: model.stations.agents.servers, from: 10, to: 30}
  minimise: n
  require: [quick >= 0.8]
seed: 1
