"""Bias, coverage, false positives and power of `compare`, on seeded simulations of designs that are easy to get wrong.

python benchmarks/comparisons.py [DRAWS]
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from hypnobeat.comparisons.design import Design
from hypnobeat.comparisons.settings import Comparison
from hypnobeat.comparisons.statistics import term_tests
from hypnobeat.store.people import People

Draw = Callable[[np.random.Generator], pd.DataFrame]
"""Gives the same nights each time, with `subject` and `group`, and a new outcome `y` under no effect."""


def crossover(lost: str) -> Draw:
    def draw(rng: np.random.Generator) -> pd.DataFrame:
        level = np.sort(rng.normal(60, 20, 20)) if lost == "highest" else rng.normal(60, 20, 20)
        nights = pd.DataFrame({"subject": np.tile(np.arange(20), 2), "group": np.repeat(["control", "treated"], 20)})
        nights["y"] = np.tile(level, 2) + rng.normal(0, 2, 40)
        return nights if lost == "none" else nights[:-3]

    return draw


def two_groups(treated: int, controls: int, spread: float) -> Draw:
    def draw(rng: np.random.Generator) -> pd.DataFrame:
        group = np.repeat(["treated", "control"], [treated, controls])
        y = rng.normal(0, np.where(group == "treated", spread, 1))
        return pd.DataFrame({"subject": np.arange(group.size), "group": group, "y": y})

    return draw


def two_visits(rng: np.random.Generator) -> pd.DataFrame:
    """Each visit is a cohort, and the retest correlation is 0.8."""
    people = two_groups(15, 15, 1)(rng)
    visits = [people.assign(cohort=name, y=0.8**0.5 * people["y"] + rng.normal(0, 0.2**0.5, 30)) for name in "ab"]
    return pd.concat(visits, ignore_index=True)


def one_man(rng: np.random.Generator) -> pd.DataFrame:
    nights = two_groups(15, 15, 1)(rng).assign(age=20.0 + np.arange(30) * 17 % 50, sex=["male"] + ["female"] * 29)
    return nights.assign(y=nights["y"] + 0.03 * nights["age"] + (nights["sex"] == "male"))


def coded_sites(rng: np.random.Generator) -> pd.DataFrame:
    """The middle site is 3 SD higher, and has most of the treated."""
    site = np.concatenate([np.repeat([1.0, 2, 3], [4, 12, 4]), np.repeat([1.0, 2, 3], [8, 4, 8])])
    nights = two_groups(20, 20, 1)(rng).assign(site=site)
    return nights.assign(y=nights["y"] + 3 * (site == 2))


def families(rng: np.random.Generator) -> pd.DataFrame:
    """Four relatives share their group and half of their variance."""
    nights = two_groups(24, 24, 1)(rng).assign(family=np.repeat(np.arange(12), 4))
    return nights.assign(y=(nights["y"] + np.repeat(rng.normal(0, 1, 12), 4)) / 2**0.5)


def few_cross_over(rng: np.random.Generator) -> pd.DataFrame:
    """Of 30 people, 6 are seen in both groups."""
    subject = np.concatenate([np.arange(18), np.arange(12, 30)])
    y = rng.normal(0, 0.8**0.5, 30)[subject] + rng.normal(0, 0.2**0.5, 36)
    return pd.DataFrame({"subject": subject, "group": np.repeat(["control", "treated"], 18), "y": y})


DESIGNS: dict[str, tuple[Draw, float, dict[str, list[str]]]] = {
    "Crossover of 20": (crossover("none"), 4, {}),
    "Crossover, 3 nights lost at random": (crossover("random"), 4, {}),
    "Crossover, the 3 highest people's lost": (crossover("highest"), 4, {}),
    "Crossover, 3 lost, a smaller effect": (crossover("random"), 1.5, {}),
    "30 people, of whom 6 cross over": (few_cross_over, 1, {}),
    "30 people in two cohorts": (two_visits, 1, {}),
    "Groups of 3 and 30, SD 3 to 1": (two_groups(3, 30, 3), 6, {}),
    "Groups of 3 and 30, equal SD": (two_groups(3, 30, 1), 2, {}),
    "Groups of 5 and 40, SD 3 to 1": (two_groups(5, 40, 3), 4, {}),
    "Groups of 10 and 60, SD 2 to 1": (two_groups(10, 60, 2), 2, {}),
    "One man in 30, adjusted for age and sex": (one_man, 2, {"adjust": ["age", "sex"]}),
    "Sites coded 1, 2, 3, with `--factor`": (coded_sites, 1, {"adjust": ["site"], "factor": ["site"]}),
    "12 families of 4": (families, 1, {}),
}


def simulate(name: str, draws: int) -> dict[str, float]:
    """Adding an effect moves the estimate and its interval by just that, so one fit serves both hypotheses."""
    draw, effect, settings = DESIGNS[name]
    rng = np.random.default_rng(0)
    nights = draw(rng)
    nights = nights.assign(record=nights.index.astype(str), subject=[f"p{number}" for number in nights["subject"]])
    unknown = {key: fill for key, fill in (("cohort", "a"), ("sex", ""), ("age", np.nan)) if key not in nights}
    people = People.of(nights.assign(**unknown), range(len(nights)))
    design = Design.of(nights, people.person, Comparison(by="group", **settings), people.family)
    is_treated, rows = (nights["group"] == "treated").to_numpy(), []
    for _ in range(draws):
        y = draw(rng)["y"] + effect * is_treated
        (row,) = term_tests(y, design)
        if design.is_within:
            treated = y.to_numpy()[is_treated]
            row["paired_p"] = stats.ttest_rel(treated, y.to_numpy()[: treated.size]).pvalue
        rows.append(row)
    found = pd.DataFrame(rows)
    holds = (found["ci_low"] <= effect) & (effect <= found["ci_high"])
    return {
        "bias": found["estimate"].mean(skipna=False) / effect - 1,
        "coverage": holds.mean(),
        "false positives": 1 - holds.mean(),
        "power": (found["p"] < 0.05).mean(),
        "paired power": (found["paired_p"] < 0.05).mean() if "paired_p" in found else np.nan,
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    print("| Design | Bias | Interval holds | False positives | Power | Of a paired t |\n|---|--:|--:|--:|--:|--:|")
    for title in DESIGNS:
        cells = ["" if np.isnan(share) else f"{100 * share:.1f}" for share in simulate(title, count).values()]
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
