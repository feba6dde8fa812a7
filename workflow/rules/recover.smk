rule recover:
    """Run one algorithm on every trial of one model's points."""
    input:
        launch.inputs("recover"),
    output:
        "results/store/recover/{key}.nc",
    log:
        "results/logs/recover/{key}.log",
    priority: launch.priority("recover")
    group:
        launch.group("recover")
    localrule: launch.in_job
    resources:
        **launch.resources("recover"),
    params:
        **launch.params("recover"),
    script:
        "../scripts/recover.py"


rule read:
    """Fit one file of a user's readings."""
    input:
        launch.inputs("read"),
    output:
        "results/store/read/{key}.nc",
    log:
        "results/logs/read/{key}.log",
    priority: launch.priority("read")
    group:
        launch.group("read")
    localrule: launch.in_job
    threads: launch.threads("read")
    resources:
        **launch.resources("read"),
    params:
        **launch.params("read"),
    script:
        "../scripts/read.py"
