# The default experiments. docs/config.md explains every key; `catpipe check` checks a change before a run.
experiments:
  - name: heat
    description: Three catalysts in a rod with cold ends.
    parameters: {L: 1e-2}                       # names that expressions and numbers below may use
    model:
      grid: {x: {range: [0, 1], cells: 200}}    # add y and z for 2-D and 3-D
      operator: {kind: heat, diffusivity: 0.1, boundary: dirichlet}
      horizon: 5
      initial: 0
      background: x*sin(L*t)
      catalysts:
        - {time: 0.25, rate: 1, content: 3*sin(x)}
        - {time: 2.54, rate: 2, content: 2.5*cos(x)}
        - {time: 4.78, rate: 3, content: x + 2}
    sensors: {g1: 1, g2: x, g3: x**2}
    sampling: {step: 0.01, substeps: 100, harmonic: 1}
    noise: {level: 1e-3, distribution: uniform, trials: 20, seed: 0}
    priors: {rate: [0.5, 4], separation: 2, lipschitz: L}    # mass, if left out, is the largest true norm
    algorithms: {difference: {}, prony: {}, fit: {}}

  # The numerical section of the paper. Change this operator to get the same study for your own system.
  - name: paper
    extends: heat                 # mappings merge; lists, operator and sweep are replaced; null removes a key
    description: The paper's experiment, with A = I and the sine background.
    model:
      operator: {kind: scalar, value: 1}
    figures: [samples, errors]

  # Above, the noise is added to the finished samples. Here it is on the readings, as with a real instrument.
  - name: paper-readings
    extends: paper
    description: The same from noisy readings, with intakes off the grid. All three algorithms get the same raw data.
    model:
      catalysts:
        - {time: 0.2537, rate: 1, content: 3*sin(x)}
        - {time: 2.5412, rate: 2, content: 2.5*cos(x)}
        - {time: 4.7868, rate: 3, content: x + 2}
    readings: {step: 0.001}       # of ⟨u, g⟩ and of ⟨u, A*g⟩
    sampling: {substeps: 10}
    noise: {level: 5e-6, trials: 10}    # this bounds the noise of m_n by 1e-3, as in the paper
    figures: [samples, errors]

  - name: heat-noise
    extends: heat
    description: The rod under more and more noise.
    noise: {trials: 10}
    figures: [sweep]
    sweep:                        # any dotted key can be an axis; several give their product
      noise.level: {log: [1e-5, 1e-1], count: 5}

  - name: paper-estimates
    extends: paper
    description: "Figures 1 and 2 of the paper: estimates against the truth."
    noise: {trials: 10}
    figures: [estimates]
    sweep:
      model.background: &both [x*sin(L*t), x*exp(-L*t)]
      sampling.step: [0.005, 0.01]

  - name: paper-substeps
    extends: paper
    description: "Figure 3, left: the rate error of Algorithm 1 against N."
    algorithms: {prony: null, fit: null}        # they do not use N
    figures: [sweep]
    sweep:
      sampling.substeps: [1, 2, 5, 10, 20, 50, 100, 1000]
      model.background: *both

  - name: paper-substeps-ideal
    extends: paper-substeps
    description: "Figure 3, right: the same with L = σ = 0."
    parameters: {L: 0}
    noise: {level: 0, trials: 1}
    sweep:
      sampling.substeps: [1, 2, 5, 10, 20, 50, 100, 1000]

  - name: paper-step
    extends: paper-estimates
    description: "Figure 4: error against the step β. The paper shows the coefficients of sensor g2 = x."
    figures: [sweep]
    sweep:
      sampling.step: [0.005, 0.01, 0.02, 0.05]
      model.background: *both

  - name: paper-lipschitz
    extends: paper-step
    description: "Figure 5: error against the background's Lipschitz constant L."
    sweep:
      parameters.L: [0.01, 0.1, 1]
      model.background: *both

  - name: paper-noise
    extends: paper-step
    description: "Figure 6: error against the noise level σ."
    sweep:
      noise.level: {log: [1e-5, 1e-1], count: 5}
      model.background: *both
