from catpipe.io import store
from catpipe.pipeline.stages import aggregate
from catpipe.pipeline.stages.job import logged
from catpipe.scoring.by_point import as_latex

job, output = snakemake.params.job, snakemake.output
with logged(snakemake.log[0], snakemake.params.title):
    summary, estimates, points = aggregate.run(job, map(store.read, snakemake.input))
    store.write_csv(output.estimates, estimates)
    store.write_csv(output.points, [points])
    store.write_file(output.latex, as_latex(points))
    store.write_csv(output.catalogue, [aggregate.index(job)])
    store.write(output.summary, summary)
