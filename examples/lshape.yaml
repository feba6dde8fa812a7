# catpipe run examples/lshape.yaml --cores 2
experiments:
  - name: lshape
    description: Heat in an L-shaped plate, by finite elements. make_lshape.py writes the matrices.
    model:
      operator: {kind: matrix, file: lshape_K.npz, mass: lshape_M.npz, nodes: lshape_nodes.csv}
      horizon: 5.5
      background: x*sin(0.01*t)
      catalysts:
        - {time: 0.4137, rate: 1, content: x + 2}             # it lies in the span of the sensors
        - {time: 2.5412, rate: 2, content: 3 - 2*y}
        - {time: 4.7868, rate: 3, content: 9*exp(-5*(x - 1)^2 - 5*y^2)}
    sensors: {one: 1, x: x, y: y}
    sampling: {step: 0.01}
    noise: {level: 1e-3, trials: 10}
    priors: {rate: [0.5, 4], separation: 2, lipschitz: 0.01}
