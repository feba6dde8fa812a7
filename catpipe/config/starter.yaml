# `catpipe check` checks this file, and `catpipe run --cores 2` runs it into results/.
experiments:
  - name: heat                    # its results go to results/heat/
    description: Three catalysts in a rod with cold ends.
    parameters: {L: 1e-2}         # names that the expressions and numbers below may use
    model:
      grid: {x: {range: [0, 1], cells: 200}}    # add y and z for 2-D and 3-D
      operator: {kind: heat, diffusivity: 0.1, boundary: dirichlet}    # or kind scalar, or matrix
      horizon: 5
      initial: 0
      background: x*sin(L*t)
      catalysts:                  # each adds content * exp(-rate * (t - time)) from its time on
        - {time: 0.25, rate: 1, content: 3*sin(x)}
        - {time: 2.54, rate: 2, content: 2.5*cos(x)}
        - {time: 4.78, rate: 3, content: x + 2}
    sensors: {g1: 1, g2: x, g3: x^2}            # weights over the grid, or a point: {at: [0.3]}
    sampling: {step: 0.01}
    noise: {level: 1e-3, trials: 10}
    priors:                       # all that the algorithms are told about the catalysts
      rate: [0.5, 4]
      separation: 2               # intakes are at least this and 4 steps apart
      lipschitz: L                # how fast the background may change
    algorithms: {difference: {}, prony: {}, fit: {}}

  - name: heat-noise
    extends: heat                 # mappings merge; lists, operator and sweep are replaced; null removes a key
    description: The same rod under more and more noise.
    figures: [sweep]
    sweep:                        # the product of its axes; any dotted key can be one
      noise.level: {log: [1e-5, 1e-1], count: 5}

  # Your own readings go into the same report:
  # - name: measured
  #   data: {file: readings.csv, decay: [0.1, 2]}
  #   priors: {rate: [2, 40]}
