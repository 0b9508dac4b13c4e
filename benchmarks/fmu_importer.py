"""Validate an FMU of FMI 2, and run two instances side by side. It needs only FMPy, and `fmu.py` calls it.

Standard input gives the file, the times in seconds, and each instance's value of the one input for each step.
"""

import json
import sys
import tempfile
import time
from itertools import pairwise

import fmpy
from fmpy.validation import validate_fmu

path, times, schedules = json.load(sys.stdin)
description = fmpy.read_model_description(path)
inputs, outputs = (
    [each for each in description.modelVariables if each.causality == causality] for causality in ("input", "output")
)
written = [each.valueReference for each in inputs]
read = [each.valueReference for each in outputs]
with tempfile.TemporaryDirectory() as folder:
    fmpy.extract(path, folder)
    instances = [fmpy.instantiate_fmu(folder, description) for _ in schedules]
    for instance, schedule in zip(instances, schedules, strict=True):
        instance.setupExperiment(startTime=times[0])
        instance.setReal(written, schedule[:1])
        instance.enterInitializationMode()
        instance.exitInitializationMode()
    rows = [[] for _ in instances]
    began = time.process_time()
    for number, (now, then) in enumerate(pairwise(times)):
        for instance, schedule, own in zip(instances, schedules, rows, strict=True):
            instance.doStep(now, then - now)
            instance.setReal(written, [schedule[number + 1]])
            own.append(instance.getReal(read))
    seconds = (time.process_time() - began) / len(instances)
    for instance in instances:
        instance.freeInstance()
names = [each.name for each in outputs]
print(json.dumps({"problems": validate_fmu(path), "names": names, "rows": rows, "seconds": seconds}))
