rule sample:
    """Take one sensor's noise-free samples of one solution."""
    input:
        launch.inputs("sample"),
    output:
        "results/store/sample/{key}.nc",
    log:
        "results/logs/sample/{key}.log",
    priority: launch.priority("sample")
    group:
        launch.group("sample")
    localrule: launch.in_job
    resources:
        **launch.resources("sample"),
    params:
        **launch.params("sample"),
    script:
        "../scripts/sample.py"


rule observe:
    """Take one sensor's noise-free readings of one solution."""
    input:
        launch.inputs("observe"),
    output:
        "results/store/observe/{key}.nc",
    log:
        "results/logs/observe/{key}.log",
    priority: launch.priority("observe")
    group:
        launch.group("observe")
    localrule: launch.in_job
    resources:
        **launch.resources("observe"),
    params:
        **launch.params("observe"),
    script:
        "../scripts/observe.py"
