from catpipe.io import store
from catpipe.pipeline.stages import report
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    page, headline = report.run(snakemake.params.job, snakemake.input)
    store.write_file(snakemake.output.page, page)
    store.write_file(snakemake.output.headline, headline)
