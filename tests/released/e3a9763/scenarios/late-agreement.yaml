# No reference: messages are compared at the same tick, with offsets, an operating point and a clipped input.
dt: 0.1
ticks: 1500
seed: 2
models:
  tank: {A: 1, B: 0.5, C: 1, u0: 0.2, y0: 3, u_max: 2, disturbances: [{hz: 0.3}]}
agents:
  - {id: a, degree_bound: 4}
  - {id: b, degree_bound: 4, offset: 1}
  - {id: c, degree_bound: 4, offset: -9}
graph:
  delay: 0.1
  loss: 0.2
  edges: [[a, b], [b, c], {from: a, to: c, weight: 0.5, delay: 0.2, loss: 0}]
events:
  - {at: 100, join: {id: d, listens_to: [c], degree_bound: 4, offset: 2}}
  - {at: 200, formation: {b: 0}}
