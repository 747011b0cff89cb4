# Sixty identical triple integrators agree around a directed ring (the paper's first example).
# The controller is that of homogeneous-6, unchanged. A long ring amplifies the transient, hence the many ticks.
ticks: 25000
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
  - {count: 60}
graph: {kind: ring}
