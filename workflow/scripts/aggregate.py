from catpipe import store
from catpipe.stages import aggregate
from catpipe.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    summary, estimates = aggregate.run(snakemake.params.job, map(store.read, snakemake.input.stored))
    store.write_csv(snakemake.output.estimates, estimates)
    store.write(snakemake.output.summary, summary)
