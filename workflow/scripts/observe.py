from catpipe.io import store
from catpipe.pipeline.stages import observe
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    store.write(snakemake.output[0], observe.run(*snakemake.params.job, store.read(snakemake.input[0])))
