# Six agents of three kinds follow a parabola that only one receives (the paper's second example).
ticks: 1500
models:
  group1:
    A: [[0, 0], [0, -1]]
    B: [[1, 0], [0, 1]]
    C: [[1, 1]]
    E: [[1, 0], [0, 1]]
    G: [[1, 0]]
    S: [[0, 1], [-1, 0]]
    Cm: [[1, 0], [0, 1]]
    design: {Dq: [[1], [-1]]}
  group2:
    A: [[0, 1], [-1, 0]]
    B: [[1, 0], [0, 1]]
    C: [[1, 1]]
    E: [[1], [0]]
    G: 2
    S: 1
    Cm: [[1, 0], [0, 1]]
    design: {Dq: [[2], [1]]}
  group3:
    A: [[0, 1], [-3, -4]]
    B: [[0], [1]]
    C: [[1, 2]]
    E: [[1, 0], [0, 1]]
    G: [[1, 0]]
    S: [[0, 1], [-1, 0]]  # the paper's [[0, 2], [-2, 0]] doubles every tick, and soon outgrows float64
    Cm: [[1, 0], [0, 1]]
gains:
  K: [[0.1, 1, 2]]
  H: [[2], [1], [0.5]]
reference:
  A: [[1, 1, 0], [0, 1, 1], [0, 0, 1]]
  C: [[1, 0, 0]]
  x0: [1, 0.1, 0.01]
  roots: [1]
agents:
  - {id: 1, model: group1}
  - {id: 2, model: group2}
  - {id: 3, model: group3}
  - {id: 4, model: group3}
  - {id: 5, model: group2}
  - {id: 6, model: group1}
graph:
  edges: [[1, 2], [2, 3], [3, 1], [3, 4], [6, 3], [4, 5], [5, 6]]
