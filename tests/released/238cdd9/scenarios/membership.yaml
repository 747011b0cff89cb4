# The fleet of homogeneous-6 synchronizes while agents join and leave, and links and a disturbance change.
ticks: 1500
models:
  triple_integrator:
    A: [[1, 1, 0], [0, 1, 1], [0, 0, 1]]
    B: [[0], [0], [1]]
    C: [[1, 0, 0]]
    E: [[1, 0], [0, 1], [1, 1]]
    G: [[1, 1]]
    S: [[0, 1], [-1, 0]]
    design: {Gamma: [[-1, -1]], Bp: [[0], [1]], Dp: [[0]]}
gains:
  K: [[-0.1, -1, -2, 0.1, 2]]
  H: [[2], [1], [0.5], [-0.5], [0]]
agents:
  - {id: 1, x0: [0.0, 0.9, -0.7], w0: [0.9, -0.4]}
  - {id: 2, x0: [-0.2, 0.7, -0.2], w0: [0.1, -0.9]}
  - {id: 3, x0: [0.5, 0.1, -0.3], w0: [0.6, -0.4]}
  - {id: 4, x0: [-0.1, -0.7, -0.2], w0: [-0.6, -0.5]}
  - {id: 5, x0: [0.5, -0.4, -0.0], w0: [1.0, 0.9]}
  - {id: 6, x0: [0.4, 0.1, -0.4], w0: [-0.7, 0.9]}
graph:
  edges: [[1, 2], [2, 3], [3, 1], [3, 4], [6, 3], [4, 5], [5, 6]]
events:
  - {at: 100, join: {id: 7, listens_to: [6], heard_by: [1], warmup: 0, x0: [1, 0, 0], w0: [0.5, -0.5]}}
  - {at: 200, link: [3, 5, 0.5]}
  - {at: 300, leave: 4}
  - {at: 400, unlink: [6, 3]}
  - {at: 500, disturb: {id: 2, w: [3, -2]}}
