rule report:
    """Put all experiments on one page."""
    input:
        launch.inputs("report"),
    output:
        page="results/report.html",
        headline="results/headline.txt",
    log:
        "results/logs/report.log",
    localrule: launch.in_job
    resources:
        **launch.resources("report"),
    params:
        **launch.params("report"),
    script:
        "../scripts/report.py"
