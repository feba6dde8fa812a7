from catpipe.io import store
from catpipe.pipeline.stages import simulate
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    store.write(snakemake.output[0], simulate.run(snakemake.params.job))
