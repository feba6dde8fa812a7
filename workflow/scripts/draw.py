from catpipe.io import store
from catpipe.pipeline.stages import draw
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    stored = [store.read(path) for path in snakemake.input.stored]
    files = draw.run(snakemake.params.job, store.read(snakemake.input.summary), stored)
    store.write_folder(snakemake.output[0], files)
