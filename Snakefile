# Simulate, sample, recover, aggregate, report. docs/workflow.md says how to run it.

from catpipe import __getattr__  # so that a module named `catpipe` does not hide the library
from catpipe.pipeline.internals.scripts import script  # the rules' `script:` calls this
from catpipe.pipeline.launcher import Launch

launch = Launch(workflow, config)


resource_scopes:
    catpipe_turn="local",  # the jobs within one submission take turns


wildcard_constraints:
    key="[0-9a-f]{20}",
    name="[^/]+",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/sample.smk"
include: "workflow/rules/recover.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        launch.targets,
