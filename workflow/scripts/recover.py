from catpipe.io import store
from catpipe.pipeline.stages import recover
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    samples = [store.read(path) for path in snakemake.input]
    store.write(snakemake.output[0], recover.run(snakemake.params.job, samples))
