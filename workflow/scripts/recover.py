from catpipe import store
from catpipe.stages import recover
from catpipe.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    samples = [store.read(path) for path in snakemake.input]
    store.write(snakemake.output[0], recover.run(snakemake.params.job, samples))
