site_name: catpipe
use_directory_urls: false  # so that the site also opens from a folder
theme: {name: readthedocs, highlightjs: false}
extra_css: [style.css]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Start:
      - Overview: index.md
      - Terms: terms.md
  - Tutorials:
      - Study the paper's algorithms: tutorials/study.md
      - Try an algorithm of your own: tutorials/research.md
      - Fit your readings: tutorials/readings.md
      - Measure a room's ventilation: tutorials/room.md
      - Locate a source and plan sensors: tutorials/locating.md
      - Find gas leaks: tutorials/leaks.md
  - Your readings:
      - Fitting readings: readings.md
      - Files of readings: files.md
      - Watching readings as they come: watching.md
      - Places and media: locating.md
      - Leaks in a measured wind: wind.md
      - Planning sensors: design.md
  - Simulated studies:
      - The config: config.md
      - Your own research: research.md
      - Simulated readings: studies.md
      - Running the workflow: workflow.md
  - Results:
      - Files of results: results.md
      - The library: library.md
  - Methods:
      - Dynamical sampling: method.md
      - Least squares on samples: fit.md
      - Sparse deconvolution of readings: engine.md
      - A U-Net that finds rises: finder.md
      - The simulator: simulator.md
  - Evidence:
      - The paper's experiment: paper.md
      - Measured data: measured.md
      - Benchmarks: benchmarks.md
  - Developing:
      - Architecture: architecture.md
