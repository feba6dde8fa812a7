"""The workflow: the plan that names the jobs, the jobs, and Snakemake."""
