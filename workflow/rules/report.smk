rule report:
    """Put all experiments on one page."""
    input:
        summaries=expand("results/{name}/summary.nc", name=launch.plan.experiments),
        figures=expand("results/{name}/figures", name=launch.plan.experiments),
        stamp=launch.stamp("report"),
    output:
        page="results/report.html",
        headline=HEADLINE,
    log:
        "results/logs/report.log",
    resources:
        **launch.resources("report"),
    params:
        **launch.params("report"),
    script:
        "../scripts/report.py"
