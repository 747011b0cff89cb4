# Models of one size, with one member each or two, among a model of another size with many.
dt: 0.1
ticks: 700
models:
  m1: &cart
    time: continuous
    A: [0 1; 0 -0.5]
    B: [0; 1]
    C: [1 0]
    disturbances: [{hz: 0}, {hz: 0.4, enters: output}]
  tank: {A: 1, B: 0.5, C: 1, disturbances: [{hz: 0.3}]}
  m2: {<<: *cart, B: [0; 1.1]}
  m3: {<<: *cart, B: [0; 0.9], disturbances: [{hz: 0}, {hz: 0.6, enters: output}]}
  m4: {<<: *cart, A: [0 1; 0 -0.6]}
  m5: {<<: *cart, A: [0 1; 0 -0.7], design: {method: track}}
reference: {ramp: 0.5}
agents:
  - {model: m1}
  - {model: m4}
  - {model: tank, count: 20}
  - {model: m2}
  - {model: m5, count: 2}
  - {model: m3}
  - {model: m4}
graph: {kind: random, degree: 3, seed: 1}
events:
  - {at: 30, join: {id: late, model: m2, listens_to: [2], heard_by: [4], warmup: 5}}
  - {at: 60, leave: {id: 2, bridge: true}}
  - {at: 90, leave: {id: 26, bridge: true}}
