# Four DC drives of two sizes run at one speed, under unknown loads and with mains hum on their tachometers.
#
#   J dΩ/dt = k i − b Ω − load        L di/dt = v − R i − k Ω
#   states  speed Ω (rad/s), armature current i (A)
#   input   armature voltage v (V)
#   ω       the load torque (N·m), then the 50 Hz hum's cosine and sine parts (rad/s)
#
# What agrees is the measured speed, hum included, so each shaft carries a ripple opposite to its sensor's hum.
dt: 0.001  # s
ticks: 1500
models:
  small:  # J = 0.002 kg·m², b = 0.001 N·m·s, k = 0.5 N·m/A, R = 2 Ω, L = 4 mH
    time: continuous
    A: [-0.5 250; -125 -500]
    B: [0; 250]
    C: [1 0]
    E: [-500 0 0; 0 0 0]
    G: [0 1 0]
    S: &load_and_hum [0 0 0; 0 0 314.159265359; 0 -314.159265359 0]  # rad/s
    Cm: [0 1]  # a current sensor
    u_max: 48  # V, either way
    y_max: 70  # rad/s; a drive that overspeeds ends the run
    uncertainty: &usual {gain: 0.3, delay: 0.001}
    design: &pace {settling_time: 0.15}  # s
  large:  # J = 0.01 kg·m², b = 0.004 N·m·s, k = 1 N·m/A, R = 1 Ω, L = 5 mH
    time: continuous
    A: [-0.4 100; -200 -200]
    B: [0; 200]
    C: [1 0]
    E: [-100 0 0; 0 0 0]
    G: [0 1 0]
    S: *load_and_hum
    Cm: [0 1]
    u_max: 90
    y_max: 70
    uncertainty: *usual
    design: *pace
reference:
  constant: 50  # rad/s
  roots: [unwinder]
agents:  # all start from rest, and `actual` says how each differs from its model
  - {id: unwinder, model: large, x0: [0, 0], w0: [4, 0.2, 0.1], actual: {gain: 0.85}}  # a weak supply
  - {id: infeed, model: small, x0: [0, 0], w0: [1, -0.3, 0.2], actual: {A: [-0.5 250; -125 -650]}}  # hot
  - {id: outfeed, model: small, x0: [0, 0], w0: [1.5, 0.1, -0.4], actual: {delay: 0.001}}
  - id: winder
    model: large
    x0: [0, 0]
    w0: [6, 0.25, 0]
    actual: {A: [-0.32 80; -200 -200], E: [-80 0 0; 0 0 0]}  # its reel adds a quarter to J
graph: {kind: chain, undirected: true}  # neighbours on the line hear each other
events:
  - {at: 700, disturb: {id: winder, w: [9, 0.25, 0]}}  # the winder's load steps up
