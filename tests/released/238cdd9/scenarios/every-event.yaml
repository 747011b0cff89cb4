# Weights, a degree bound, two roots and two outputs, through every kind of event.
name: every event
dt: 0.1
ticks: 900
seed: 3
tolerance: 1e-5
on_failure: abort
models:
  stage:
    time: continuous
    A: [0 0; 0 -1]
    B: [1 0; 0.2 1]
    C: [1 0; 1 1]
    disturbances: [{hz: 0, enters: input, channels: [1]}, {hz: 0.7, enters: output}]
  lagged:
    A: [0.9 0.1 0; 0 0.5 0; 0 0 0.8]
    B: [0 0; 1 0; 0 1]
    C: [1 0 0; 0 0 1]
    Cm: [0 1 0]
    design: {method: track, decay: 0.95}
gains: {decay: 0.97}
reference: {constant: [1, -1], sinusoid: {hz: 0.2, amplitude: [2, 0], phase: 1}, roots: [a, c], order: 3}
agents:
  - {id: a, model: stage, degree_bound: 4}
  - {id: b, model: lagged, x0: [1, 0, -1]}
  - {id: c, model: stage, w0: [1, 0, 0.5, 0, 0.2]}
  - {id: d, model: lagged}
graph:
  edges: [[a, b, 0.3], {from: c, to: b, weight: 2}, [d, b], [b, d], [b, a]]
events:
  - {at: 40, join: {id: e, model: stage, listens_to: [[d, 0.7]], heard_by: [b, [c, 0.1]], degree_bound: 2}}
  - {at: 50, join: {id: f, model: lagged, listens_to: [e], heard_by: [d], warmup: 30, root: true}}
  - {at: 60, leave: {id: b, bridge: true}}
  - {at: 120, link: [a, d, 0.25]}
  - {at: 130, unlink: {from: c, to: d}}
  - {at: 140, disturb: {id: a, w: [2, 1, 0, 0, 1]}}
  - {at: 150, reference: {x: [0, 1, 0, 3, 0, 1]}}
