"""A last check that a policy chosen by simulation is a gain: exact, or on fresh customers."""

from lossnet.plugin import Judge, Policy, half_width

CONFIDENCE = 0.95  # higher keeps fewer harmful policies, and drops more small gains
_ROUNDING = 1e-9


def or_complete_sharing(policy: Policy, judge: Judge) -> Policy:
    """The policy if it clearly loses less than complete sharing, and else complete sharing."""
    note = "No policy tried was clearly better than admitting all who fit."
    sharing = Policy(policy.traffic, notes=(note,))
    if policy.is_complete_sharing:
        return sharing
    ours = judge.solve(policy) if judge.chain(policy) else None
    theirs = judge.solve(sharing) if ours else None
    if ours is None or theirs is None:
        ours, theirs = judge.simulate([policy, sharing])
    saving = theirs.replicates - ours.replicates
    margin = half_width(saving, CONFIDENCE) + _ROUNDING * theirs.lost_reward.value
    return policy if saving.mean() > margin else sharing
