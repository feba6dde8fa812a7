from catpipe.io import store
from catpipe.pipeline.stages import draw
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    summary, *stored = map(store.read, snakemake.input)
    files = draw.run(snakemake.params.job, summary, stored)
    store.write_folder(snakemake.output[0], files)
