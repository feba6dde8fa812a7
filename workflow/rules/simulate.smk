rule simulate:
    """Solve one model."""
    input:
        launch.inputs("simulate"),
    output:
        "results/store/simulate/{key}.nc",
    log:
        "results/logs/simulate/{key}.log",
    resources:
        **launch.resources("simulate"),
    params:
        **launch.params("simulate"),
    script:
        "../scripts/simulate.py"
