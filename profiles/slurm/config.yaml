# snakemake --profile profiles/slurm. It needs the extra `slurm`; docs/workflow.md has the rest.
executor: slurm
jobs: 100                  # submissions at a time
cores: 8                   # the most that one submission asks for; only `data.each` uses several
retries: 2                 # each with twice the memory and time
latency-wait: 60           # shared file systems are slow to show new files
show-failed-logs: true
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
