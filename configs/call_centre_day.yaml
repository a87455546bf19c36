# A call centre through a day of 13 hours. One table gives each hour's calls and agents.
unit: minutes
model:
  kind: network
  stations:
    - name: agents
      arrival_rate: call_centre_day.csv
      servers: call_centre_day.csv
      service: 4
      patience: 5
time: {from: 60, to: 780, step: 60}
measures:
  service_level: (wait(agents) <= 20 s) * (1 - abandoned(agents))
  mean_wait: wait(agents)
  hung_up: abandoned(agents)
tolerance: {service_level: 0.005, mean_wait: 0.02, hung_up: 0.005}
seed: 1
