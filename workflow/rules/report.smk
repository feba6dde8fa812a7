rule report:
    """Put all experiments on one page."""
    input:
        launch.inputs("report"),
    output:
        page="results/report.html",
        headline="results/headline.txt",
    log:
        "results/logs/report.log",
    resources:
        **launch.resources("report"),
    params:
        **launch.params("report"),
    script:
        "../scripts/report.py"
