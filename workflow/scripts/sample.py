from catpipe.io import store
from catpipe.pipeline.stages import sample
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    store.write(snakemake.output[0], sample.run(*snakemake.params.job, store.read(snakemake.input[0])))
