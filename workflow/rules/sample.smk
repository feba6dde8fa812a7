rule sample:
    """Take one sensor's noise-free samples of one solution."""
    input:
        launch.inputs("sample"),
    output:
        "results/store/sample/{key}.nc",
    log:
        "results/logs/sample/{key}.log",
    group:
        launch.group("sample")
    resources:
        **launch.resources("sample"),
    params:
        **launch.params("sample"),
    script:
        "../scripts/sample.py"
