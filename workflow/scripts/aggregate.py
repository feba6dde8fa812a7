from catpipe.io import store
from catpipe.pipeline.stages import aggregate
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    summary, estimates = aggregate.run(snakemake.params.job, map(store.read, snakemake.input))
    store.write_csv(snakemake.output.estimates, estimates)
    store.write(snakemake.output.summary, summary)
