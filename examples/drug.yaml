# catpipe run examples/drug.yaml --cores 2
experiments:
  - name: drug
    description: Three oral doses in a two-compartment model. Amounts are in mg and times in hours.
    parameters: {k10: 0.2, k12: 0.5, k21: 0.3}  # elimination, and exchange with the tissue
    model:
      operator:
        kind: matrix
        states: [plasma, tissue]
        values:
          - [-(k10 + k12), k21]
          - [k12, -k21]
      horizon: 36
      catalysts:                                # a dose M absorbed at rate ka enters as M*ka*exp(-ka*t)
        - {time: 1.02, rate: 1.2, content: [100*1.2, 0]}
        - {time: 12.47, rate: 0.7, content: [100*0.7, 0]}     # taken with a meal
        - {time: 25.11, rate: 1.2, content: [50*1.2, 0]}
    sensors: {plasma: {state: plasma}, tissue: {state: tissue}}
    sampling: {step: 0.05}
    noise: {level: 0.1, trials: 10}
    priors: {rate: [0.4, 2], separation: 8, lipschitz: 0}
