"""One recording on an open rig, with no daemon around it."""

import threading

from tody.rig.plan import planned_pulses


def record(rig, folder, *, duration_s=None, pulses=None, stop=None):
    """Arm, record and seal. Returns the fault that spoiled the run, if there was one."""
    pulses = planned_pulses(rig.config, duration_s, pulses)
    run = rig.prepare(folder)
    rig.interlock.may_arm = True
    try:
        run.run(pulses, duration_s, (stop or threading.Event()).is_set)
    finally:
        rig.seal(run.folder, None)
    return run.fault
