rule aggregate:
    """Set one experiment's events beside the truth."""
    input:
        launch.inputs("aggregate"),
    output:
        summary="results/{name}/summary.nc",
        estimates=report("results/{name}/estimates.csv", category="{name}"),
        points=report("results/{name}/points.csv", category="{name}"),
        latex="results/{name}/points.tex",
        catalogue="results/{name}/index.csv",
    log:
        "results/logs/aggregate/{name}.log",
    localrule: launch.in_job
    resources:
        **launch.resources("aggregate"),
    params:
        **launch.params("aggregate"),
    script:
        "../scripts/aggregate.py"


rule tabulate:
    """List the episodes and the parameters of one experiment's files of readings."""
    input:
        launch.inputs("tabulate"),
    output:
        episodes=report("results/{name}/episodes.csv", category="{name}"),
        parameters=report("results/{name}/parameters.csv", category="{name}"),
    log:
        "results/logs/tabulate/{name}.log",
    localrule: launch.in_job
    resources:
        **launch.resources("tabulate"),
    params:
        **launch.params("tabulate"),
    script:
        "../scripts/tabulate.py"


rule draw:
    """Draw one experiment's figures."""
    input:
        launch.inputs("draw"),
    output:
        report(directory("results/{name}/figures"), patterns=["{figure}.png"], category="{name}"),
    log:
        "results/logs/draw/{name}.log",
    localrule: launch.in_job
    resources:
        **launch.resources("draw"),
    params:
        **launch.params("draw"),
    script:
        "../scripts/draw.py"
