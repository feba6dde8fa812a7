# Snakemake applies this profile by itself, also beside `--profile`.
scheduler: greedy          # the default one is four times slower on many small jobs
rerun-triggers: mtime      # the names of stored files already cover parameters, inputs and code
rerun-incomplete: true
keep-incomplete: true      # a file that has a result's name is whole, so a failed group keeps what it made
keep-going: true           # one failing point does not stop the others
nolock: true               # catpipe holds a lock of its own, which a crash releases
