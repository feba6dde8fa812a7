from catpipe import store
from catpipe.stages import simulate
from catpipe.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    store.write(snakemake.output[0], simulate.run(snakemake.params.job))
