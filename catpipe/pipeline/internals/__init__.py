"""All that reaches into Snakemake, whose internals move between minor versions. Check this folder at an upgrade."""
