# Simulate, sample, recover, aggregate, report. docs/workflow.md says how to run it.

from catpipe.pipeline.launcher import HEADLINE, Launch, announce

launch = Launch(workflow)


wildcard_constraints:
    key="[0-9a-f]{20}",
    name="[^/]+",
    stage="[a-z]+",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/sample.smk"
include: "workflow/rules/recover.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        launch.targets,


onsuccess:
    announce()
