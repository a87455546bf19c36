# Insurance claims, in working hours. They come in bursts; some need an assessor, and some go back for more facts.
model:
  kind: network
  stations:
    - {name: intake, arrival_rate: 4, arrival_scv: 2, service_mean: 0.2, service_scv: 0.5, to: review}
    - name: review
      service_mean: 0.2
      service_scv: 1.5
      to: {assessor: 0.25, follow-up: 0.1, payment: 0.55}   # the other tenth is declined
    - {name: assessor, service_mean: 0.8, service_scv: 2, to: {payment: 0.8}}
    - {name: follow-up, service_mean: 1.1, to: review}
    - {name: payment, service_mean: 0.25, service_scv: 0.2}
measures: [wait, total_sojourn, {waits over a day: wait(assessor) > 8}]
tolerance: 2%
seed: 1
