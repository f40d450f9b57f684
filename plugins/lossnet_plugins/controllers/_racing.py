"""A last check, on fresh customers, that a policy chosen by simulation is a gain."""

import attrs

from lossnet.plugin import Judge, Policy, half_width

CONFIDENCE = 0.95


def or_complete_sharing(policy: Policy, judge: Judge) -> Policy:
    """The policy if it clearly loses less than complete sharing, and else complete sharing."""
    sharing = Policy(policy.traffic)
    if not policy.is_complete_sharing:
        ours, theirs = judge.simulate([policy, sharing])
        saving = theirs.replicates - ours.replicates
        if saving.mean() > half_width(saving, CONFIDENCE):
            return policy
    return attrs.evolve(sharing, notes=("No policy tried was clearly better than admitting all.",))
