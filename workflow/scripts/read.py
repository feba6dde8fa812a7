from catpipe.io import store
from catpipe.pipeline.stages import read
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    store.write(snakemake.output[0], read.run(snakemake.params.job.data, snakemake.params.job.priors))
