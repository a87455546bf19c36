# A clinic with two kinds of patient. Times are in any one unit, here minutes, and rates are per that unit.
model:
  kind: network
  stations:
    - {name: triage, servers: 2}
    - {name: doctor, servers: 5, service: {dist: lognormal, mean: 20, scv: 0.5}}
    - {name: scan, service_mean: 14, service_scv: 0.2}   # scv is variance / mean^2: 0 is constant, 1 exponential
  classes:
    - name: urgent
      arrival_rate: 0.04
      priority: 1             # seen before priority 2, though nobody is interrupted
      route: [{station: triage, service_mean: 3}, doctor, scan, doctor]
    - name: routine
      arrival_rate: 0.14
      priority: 2
      route:
        - {station: triage, service_mean: 6}
        - {station: doctor, patience: 180}   # the mean time after which a patient gives up waiting

measures:
  - wait
  - wait(doctor, urgent) <= 15
  - wait(doctor, routine)
  - abandoned(doctor, routine)
  - total_sojourn(urgent)
  - total_sojourn(routine)
tolerance: 2%
