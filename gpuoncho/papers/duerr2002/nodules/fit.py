"""Fits the beta-binomial to hosts' counts of nodules, and compares it with simpler models."""

from dataclasses import replace
from functools import partial
from typing import Any

from gpuoncho.formats.input_tables.nodule_counts import read_hosts
from gpuoncho.formats.table_reading.frames import TableInput
from gpuoncho.formats.table_reading.skipped import warn_of
from gpuoncho.formats.text_table import counted
from gpuoncho.inference.fit_result import Fit, RatioTest
from gpuoncho.inference.maximum_likelihood import ratio_test
from gpuoncho.papers.duerr2002.nodules.likelihood import Sample, with_one_mean
from gpuoncho.papers.duerr2002.nodules.plots import draw_fit
from gpuoncho.scenario.shipped import find_data

FEW_HOSTS = 20


def fit_nodules(data: TableInput) -> Fit:
    """Estimates the probability that a female worm founds a new nodule, from nodulectomy counts (Duerr 2002, part A2).

    A host's first female founds a nodule. Each later one founds another with probability q, or else joins an existing
    one. Among hosts, q follows a Beta(α, β) distribution.

    The estimates, with 95% profile-likelihood intervals, are `alpha`, `beta`, `mean_chance` (α / (α + β)) and
    `concentration` (α + β). If the table has groups, the first three are also given for each group, as in
    `alpha[forest]`. If hosts vary no more than a binomial allows, α and β are infinite (null in the JSON) and are
    marked as not identified.

    The likelihood-ratio tests are of these simpler models:

    - One q for all hosts, against the beta-binomial. That model lies on the boundary of the beta-binomial, so the χ² P
      value is halved.
    - With groups, one mean q for all groups, each with its own concentration, against an α and a β for each group.
    - With groups, one α and one β for all groups, against the same.

    The JSON also has the totals `hosts`, `female_worms` and `nodules`; the `binomial` fit; and
    `mean_chance_joint_limits`, which are the paper's wider limits, from the joint 95% region of both parameters.
    `groups` has the same entries for each group.

    The fit has these limits:

    - The model has no worm deaths. It describes a cross-section, so `mean_chance` is not the same as the scenario key
      `nodules.founding_chance`.
    - It assumes that q does not change with the burden. Look for a bend in the plot's first panel. If q falls as the
      burden rises, `mean_chance` exceeds the fraction of all later females that found a nodule, as in the paper's
      forest data (0.40 against 0.36).
    - Counts must come from surgery. Missed nodules, and the worms in them, are not allowed for.

    Args:
        data: A file or a DataFrame with each host's `female_worms` and `nodules`, or the built-in `simulated-nodules`.
            `docs/reference/inputs.md` describes the table.

    Returns:
        A `Fit`.

    Example:
        >>> gpuoncho.fit_nodules("simulated-nodules").converged
        True
    """
    path = find_data(data)
    hosts, skipped = read_hosts(path)
    warn_of(skipped, path)
    pooled = Sample(hosts)
    estimates, tests, converged = pooled.estimates(), [_against_binomial(pooled)], pooled.peak.converged

    names = sorted({host.group for host in hosts})
    groups = {name: Sample([host for host in hosts if host.group == name]) for name in names if len(names) > 1}
    notes = _notes("The table", pooled)
    for name, group in groups.items():
        notes += _notes(f"The group {name}", group)
    compared = {name: group for name, group in groups.items() if group.females.max() > 1}
    if len(compared) > 1:
        for name, group in compared.items():
            estimates |= {f"{key}[{name}]": each for key, each in group.estimates().items() if key != "concentration"}
        apart = sum(group.peak.log_likelihood for group in compared.values())
        one_mean, more = with_one_mean(list(compared.values()), pooled), len(compared) - 1
        tests += [
            ratio_test("one mean chance for all groups", one_mean.log_likelihood, apart, more),
            ratio_test("one alpha and beta for all groups", pooled.peak.log_likelihood, apart, 2 * more),
        ]
        converged = converged and one_mean.converged and all(group.peak.converged for group in compared.values())

    totals = _details(pooled)
    summary = (
        f"{path.name}: {totals['female_worms']:,} female worms in {totals['nodules']:,} nodules of "
        f"{counted(len(hosts), 'host')}.\nBeta-binomial fit, with 95% profile-likelihood intervals."
    )
    details = totals | {"groups": {name: _details(group) for name, group in groups.items()}}
    draw = partial(draw_fit, title=path.name, pooled=pooled, groups=groups)
    return Fit(
        "nodules", summary, estimates, pooled.peak.log_likelihood, converged, tests, notes, details, skipped, draw
    )


def _against_binomial(sample: Sample) -> RatioTest:
    test = ratio_test("one chance for all hosts", sample.binomial_log_likelihood, sample.peak.log_likelihood, 1)
    # The binomial is on the edge of the beta-binomial, so where it is true half of all samples give a statistic of 0.
    return replace(test, p_value=test.p_value / 2) if test.statistic else test


def _notes(subject: str, sample: Sample) -> list[str]:
    informative, notes = sample.hosts[sample.females > 1].sum(), []
    if not informative:
        return [f"{subject} has no host with 2 or more females, so it is neither fitted by itself nor compared."]
    if informative < FEW_HOSTS:
        notes.append(
            f"{subject} has only {counted(informative, 'host')} with 2 or more females, so intervals "
            "and P values are rough."
        )
    if sample.females.max() == 2:
        notes.append(f"{subject} has no host with 3 or more females, so it cannot show whether hosts differ.")
    elif sample.is_binomial:
        notes.append(
            f"{subject} varies no more than one chance for all hosts would give, so alpha and beta are infinite."
        )
    return notes


def _details(sample: Sample) -> dict[str, Any]:
    return {
        "hosts": sample.hosts.sum(),
        "female_worms": sample.hosts @ sample.females,
        "nodules": sample.hosts @ sample.nodules,
        "mean_chance_joint_limits": sample.joint_limits(),
        "binomial": {"chance": sample.binomial_chance, "log_likelihood": sample.binomial_log_likelihood},
    }
