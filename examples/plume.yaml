# catpipe run examples/plume.yaml --cores 2
experiments:
  - name: plume
    description: Two chimneys release a pollutant into a wind. Lengths are in km and times in hours.
    model:
      grid: {x: {range: [0, 4], cells: 80}, y: {range: [0, 2], cells: 40}}
      operator:
        kind: heat
        diffusivity: 0.05 + 0.02*x              # turbulence grows downwind
        velocity: [1, 0.3*sin(x)]
        decay: 0.1                              # deposition
        boundary: {x: [dirichlet, neumann], y: closed}     # clean air comes in, and leaves freely down the valley
      horizon: 6
      background: 0.05*(1 + sin(t/2))*exp(-(y - 1)^2)      # traffic along a road
      catalysts:
        - {time: 0.734, rate: 0.8, content: 10*exp(-((x - 0.8)^2 + (y - 0.6)^2)/0.05)}
        - {time: 3.412, rate: 1.5, content: 14*exp(-((x - 1.4)^2 + (y - 1.2)^2)/0.05)}
    # These samples see a source where it overlaps a sensor, whatever the wind does.
    sensors:
      south: exp(-((x - 0.8)^2 + (y - 0.6)^2)/0.2)
      north: exp(-((x - 1.4)^2 + (y - 1.2)^2)/0.2)
      valley: 0.2
    sampling: {step: 0.01}
    noise: {level: 1e-3, trials: 10}
    priors: {rate: [0.5, 2], separation: 2, lipschitz: 0.06}
