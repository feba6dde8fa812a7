# catpipe run examples/room.yaml --cores 2
experiments:
  - name: room
    description: People come and go in a room whose sensor follows the daily temperature, and is recalibrated once.
    model:
      operator: {kind: scalar, value: -0.8}
      horizon: 120
      catalysts:
        - {time: 9.2, duration: 3, rate: 0, content: 300}
        - {time: 38.5, duration: 1.5, rate: 0, content: 500}
        - {time: 80.1, duration: 6, rate: 0, content: 200}
        - {time: 103.4, duration: 2, rate: 0, content: 400}
    sensors: {co2: 1}
    readings: {step: 0.1}
    noise:
      level: 8
      distribution: gaussian
      trials: 3
      offset: 420
      cycle: {period: 24, amplitudes: [40, 12]}
      steps: [{time: 60.05, size: -50}]
    algorithms: {fit: {decay: [0.1, 5]}}
    sweep: {noise.level: [4, 16], model.catalysts.0.duration: [1, 3]}
