rule stamp:
    """Record what a result with a fixed name was made from, and forget what it was made from before."""
    output:
        "results/.stamps/{stage}/{name}/{key}",
    log:
        "results/logs/stamp/{stage}/{name}/{key}.log",
    localrule: True
    shell:
        'rm -f "$(dirname {output:q})"/* && touch {output:q} {log:q}'


rule aggregate:
    """Set one experiment's events beside the truth."""
    input:
        stored=launch.inputs("aggregate"),
        stamp=launch.stamp("aggregate"),
    output:
        summary="results/{name}/summary.nc",
        estimates=report("results/{name}/estimates.csv", category="{name}"),
    log:
        "results/logs/aggregate/{name}.log",
    resources:
        **launch.resources("aggregate"),
    params:
        **launch.params("aggregate"),
    script:
        "../scripts/aggregate.py"


rule draw:
    """Draw one experiment's figures."""
    input:
        summary="results/{name}/summary.nc",
        stored=launch.inputs("draw"),
        stamp=launch.stamp("draw"),
    output:
        report(directory("results/{name}/figures"), patterns=["{figure}.png"], category="{name}"),
    log:
        "results/logs/draw/{name}.log",
    resources:
        **launch.resources("draw"),
    params:
        **launch.params("draw"),
    script:
        "../scripts/draw.py"
