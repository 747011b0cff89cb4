# Five satellites shift their formation along the orbit, and hold it against drag that varies once an orbit.
#
# The Clohessy-Wiltshire equations about a circular orbit of mean motion n = 0.0011 rad/s (95 minutes):
#   x'' = 3n² x + 2n y' + u₁        y'' = −2n x' + u₂        z'' = −n² z + u₃
#   states  radial, along-track and cross-track offset from the satellite's slot (m), then their rates (m/s)
#   inputs  thrust per mass (mm/s²)
#   ω       along-track drag (mm/s²): its mean, then the cosine and sine parts of its day-night cycle
dt: 30  # s
ticks: 1000
tolerance: 1e-4  # m
models:
  satellite:
    time: continuous
    A:
      - [0, 0, 0, 1, 0, 0]
      - [0, 0, 0, 0, 1, 0]
      - [0, 0, 0, 0, 0, 1]
      - [3.63e-6, 0, 0, 0, 0.0022, 0]
      - [0, 0, 0, -0.0022, 0, 0]
      - [0, 0, -1.21e-6, 0, 0, 0]
    B: [0 0 0; 0 0 0; 0 0 0; 1e-3 0 0; 0 1e-3 0; 0 0 1e-3]
    C: [1 0 0 0 0 0; 0 1 0 0 0 0; 0 0 1 0 0 0]
    disturbances:
      - {hz: 0, enters: input, channels: [2]}
      - {hz: 1.7507044e-4, enters: input, channels: [2]}  # n / 2π
    u_max: 0.2  # mm/s², which is 4 mN on 20 kg
    uncertainty: {gain: 0.2, delay: 30}
    design: {settling_time: 2400}  # s
reference:
  constant: [0, 50, 0]  # m; only alpha hears the ground
  roots: [alpha]
agents:  # the thrusters are not all as strong as the model says
  - {id: alpha, x0: [2, -10, 3, 0, -0.004, 0.001], w0: [-0.0010, 0.0004, 0.0001], actual: {gain: 0.9}}
  - {id: bravo, x0: [-3, 15, -2, 0.002, 0.007, 0], w0: [-0.0012, 0.0005, 0], actual: {gain: [1.1, 0.85, 1]}}
  - {id: charlie, x0: [1, 5, 6, -0.001, -0.002, -0.002], w0: [-0.0008, 0.0003, -0.0001]}
  - {id: delta, x0: [-1, -20, -4, 0, 0.002, 0.003], w0: [-0.0011, 0.0004, 0.0002], actual: {delay: 30}}
  - {id: echo, x0: [4, 8, 0, 0.001, -0.009, -0.001], w0: [-0.0009, 0.0002, 0.0001], actual: {gain: 1.15}}
graph: {kind: ring, undirected: true}  # crosslinks to both neighbours
