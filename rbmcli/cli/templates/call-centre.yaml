# A call centre. Times are in any one unit, here minutes, and rates are per that unit.
model:
  kind: network
  stations:
    - name: agents
      arrival_rate: 3.5       # 210 calls an hour
      servers: 16
      service: {dist: lognormal, mean: 4, sd: 3}   # or {dist: empirical, file: calls.csv, column: minutes}
      capacity: 30            # lines, with those in use: a caller who finds none free is lost
      patience: 5             # the mean time after which a caller who is still waiting hangs up
      to: {specialists: 0.12} # the rest are done
    - name: specialists
      servers: 5
      service_mean: 9
      patience: 8

measures:
  wait: wait
  answered_in_20s: (wait(agents) <= 1/3) * (1 - abandoned(agents))
  hung_up: abandoned
  in_all: total_sojourn
tolerance: 2%

# How many agents are needed? Try:
#   rbm sweep call-centre.yaml --over model.stations.agents.servers=14..18
