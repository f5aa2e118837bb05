"""A comparison in words and table cells, the same on the terminal and in the report."""

from launch.studies.comparison import Comparison, method_rows
from launch.terminal import number, percent

_WITHOUT_SIGNALLING = ("leader-only", "no-comm")
# Signalling is called worthwhile when it saves this share of the cost.
_WORTHWHILE = 0.01


def comparison_title(result: Comparison) -> str:
    scope = "averaged over the prior"
    if result.target is not None:
        scope = "for the target " + ",".join(f"{value:g}" for value in result.target[:8])
        scope += ",..." if len(result.target) > 8 else ""
    return f"Scenario {result.scenario}, {result.horizon:,} steps, {scope}."


def comparison_rows(result: Comparison) -> list[list[str]]:
    rows = [["method", "expected cost", "regret", f"mean of {result.runs:,} runs", "std. error"]]
    for name, row in result.methods.items():
        label = name if row.status == "ok" else f"{name} ({row.status})"
        rows.append(
            [label, *map(number, (row.expected_cost, row.regret, row.mean_cost)), number(row.stderr, 2)]
        )
    if result.bound and result.bound.regret is not None:
        over_prior = result.target is None
        least = result.explicit_cost + result.bound.regret if over_prior else None
        label = "bound on any scheme" if over_prior else "bound, over the prior"
        rows.append([label, number(least), number(result.bound.regret), "-", "-"])
    return rows


def comparison_notes(result: Comparison) -> list[str]:
    notes = ["Regret is the expected cost above that of explicit communication."]
    undefined = []
    for row in method_rows(result.as_dict()):
        if row["status"] == "undefined":
            undefined.append(row["method"])
        elif row["note"] or row["converged"] is False:
            notes.append(f"{row['method']}: {row['note'] or 'did not converge, so a better plan may exist'}.")
    if undefined:
        notes.append(f"Not defined for a noisy or partial sensor: {', '.join(undefined)}.")
    return notes


def verdict(result: Comparison) -> str:
    costs = {
        name: row.expected_cost
        for name, row in result.methods.items()
        if name != "explicit" and row.expected_cost is not None
    }
    silent = {name: costs.pop(name) for name in _WITHOUT_SIGNALLING if name in costs}
    if not costs or not silent:
        return "Verdict: none, as that takes a signalling method and either no-comm or leader-only."
    best, rival = min(costs, key=costs.__getitem__), min(silent, key=silent.__getitem__)
    if costs.get("matrix", float("inf")) <= costs[best] * (1 + 1e-5):  # a tie goes to the default method
        best = "matrix"
    if not min(silent[rival], result.explicit_cost) > 0:
        return "Verdict: none, as the cost with explicit communication is zero."
    saving = 1 - costs[best] / silent[rival]
    answer = "is worth it" if saving >= _WORTHWHILE else "gains little here"
    text = (
        f"Verdict: signalling {answer}. {best} costs "
        f"{percent(abs(saving))} {'less' if saving >= 0 else 'more'} than {rival}, the best without it. "
        f"A real link would save {percent(max(1 - result.explicit_cost / costs[best], 0))} more"
    )
    if result.target is None and result.bound and result.bound.regret is not None:
        gain = (result.methods[best].regret or 0.0) - result.bound.regret
        text += f", and cleverer signalling at most {percent(gain / costs[best])}"
    return text + "."
