# catpipe run examples/site.yaml --cores 2
experiments:
  - name: site
    description: Three methane leaks in a measured wind. Lengths are in metres, times in seconds and strengths in kg/h.
    model:
      unbounded: [x, y, z]
      operator:
        kind: puffs
        gas: methane
        wind: {file: site_wind.csv, speed: speed_m_s, from: from_deg}
      horizon: 43200
      catalysts:
        - {time: 4000, duration: 10400, rate: 0, content: {at: [-20, 10, 1.5], strength: 1.5}}
        - {time: 20000, duration: 9000, rate: 0, content: {at: [0, -5, 4], strength: 4}}
        - {time: 25000, duration: 16000, rate: 0, content: {at: [15, 15, 1], strength: 0.8}}
    sensors: {file: site_sensors.csv}
    readings: {step: 60}
    noise: {level: 0.03, proportional: 0.3, offset: 1.95, drift: 2e-6, distribution: gaussian, trials: 2}
    algorithms:
      fit:
        candidates:
          well: {at: [-20, 10, 1.5]}
          tank: {at: [0, -5, 4]}
          separator: {at: [15, 15, 1]}
          flare: {at: [-10, -25, 3]}
    sweep: {noise.proportional: [0.3, 0.1]}
