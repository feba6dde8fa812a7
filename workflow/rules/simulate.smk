rule simulate:
    """Solve one model."""
    input:
        launch.inputs("simulate"),
    output:
        "results/store/simulate/{key}.nc",
    log:
        "results/logs/simulate/{key}.log",
    priority: launch.priority("simulate")
    group:
        launch.group("simulate")
    localrule: launch.in_job
    resources:
        **launch.resources("simulate"),
    params:
        **launch.params("simulate"),
    script:
        "../scripts/simulate.py"
