from catpipe.io import store
from catpipe.pipeline.stages import aggregate
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    episodes, parameters = aggregate.of_the_files(snakemake.params.job, map(store.read, snakemake.input))
    store.write_csv(snakemake.output.episodes, [episodes])
    store.write_csv(snakemake.output.parameters, [parameters])
