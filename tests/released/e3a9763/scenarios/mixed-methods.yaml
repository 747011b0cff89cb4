# All three methods with offsets, limits and wrong plants. The links turn imperfect in mid-run.
dt: 0.1
ticks: 900
seed: 5
tolerance: 0.05
models:
  car:
    time: continuous
    A: [0 1 0; 0 0 1; 0 0 -2]
    B: [0; 0; 2]
    C: [1 0 0]
    u_min: -6
    u_max: 3
    x_max: {2: 4}
    design: {settling_time: 8}
  tank: {A: 1, B: 0.5, C: 1, disturbances: [{hz: 0.1}], design: {method: match}}
  cart:
    time: continuous
    A: [0 1; 0 -1]
    B: [0; 1]
    C: [1 0]
    Cm: [0 1]
    u0: 1
    y0: 2
    u_max: 40
    design: {method: track}
reference: {ramp: 0.5, roots: [a, c]}
agents:
  - {id: a, model: car, x0: [0, 0, 0], actual: {gain: 0.85}}
  - {id: b, model: tank, offset: -5, degree_bound: 3}
  - {id: c, model: cart, offset: -10}
  - {id: d, model: car, offset: -15, x0: [-60, 0, 0], actual: {delay: 0.1, noise: 0.001}}
graph:
  edges: [[a, b, 0.7], [b, c], [a, c, 0.3], [c, d], [d, b, 0.2]]
events:
  - {at: 60, formation: {b: -7, d: -20}}
  - {at: 150, link: {from: b, to: c, delay: 0.4, loss: 0.3}}
  - {at: 200, join: {id: e, model: car, offset: -30, listens_to: [{id: d, delay: 0.2}], heard_by: [b], warmup: 50}}
  - {at: 300, link: {from: b, to: c, loss: 0.6}}
  - {at: 350, leave: {id: c, bridge: true}}
  - {at: 400, reference: [25, 0]}
