from catpipe.io import store
from catpipe.pipeline.stages import report
from catpipe.pipeline.stages.job import logged

with logged(snakemake.log[0], snakemake.params.title):
    summaries, figures = (map(store.read, snakemake.input.summaries), map(store.read_folder, snakemake.input.figures))
    page, headline = report.run(zip(summaries, figures, strict=True))
    store.write_file(snakemake.output.page, page)
    store.write_file(snakemake.output.headline, headline)
