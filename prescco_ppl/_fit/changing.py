"""The same working models under other options."""

from dataclasses import replace
from typing import Any

from .._errors import ModelError
from .._models.model import columns_used
from .._study.groups import Grouping
from .prescco import PresccoRule, changeable_notices


def changed(rule: PresccoRule, changes: dict[str, Any]) -> PresccoRule:
    """The rule with these fields of its options changed. Only a new centre's own model is fitted."""
    analysis = rule.analysis
    options, study, solution = replace(analysis.options, **changes), analysis.study, analysis.solution
    if "center" in changes and (centre_model := options.centre_model) is not None:
        covariates, categories = columns_used(rule.fitted.setting.model, centre_model)
        known = {c.name: c.levels or c.values for c in study.setting.schema.covariates}
        if unread := [
            name for name in covariates if name not in known or (name in categories and not known[name])
        ]:
            raise ModelError(
                f"This fit did not read {unread} as the centre's model needs. Pass center= to fit()."
            )
        solution = solution.with_centre(study.estimate("centre", centre_model, options.prior))
    elif "center" in changes:
        solution = solution.with_centre(None)
    grouping = Grouping.of(options, study.setting.schema, study.rows)
    lifted = changeable_notices(analysis)
    kept = [notice for notice in rule.fitted.notices if notice not in lifted]
    return PresccoRule.of(replace(analysis, solution=solution, options=options, grouping=grouping), kept)
