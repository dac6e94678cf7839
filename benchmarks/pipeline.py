"""The usual pipeline, run by the peers' Python: aggregate encoding, LightGBM and a threshold.

python pipeline.py fit XES MODEL GOAL BASE INCREASE learns an alarm for a reward of 1 and a cost
that rises by steps. python pipeline.py score XES MODEL prints a row for each case.
"""

import json
import sys
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
import r4pm

CASE, ACTIVITY, TIME = "case:concept:name", "concept:name", "time:timestamp"
COUNTED_VALUES, THRESHOLDS = 12, 100


def read(path):
    """The events, case by case and in time order. r4pm is the quickest of pm4py's readers."""
    events = r4pm.df.import_xes(path)[0].to_pandas()
    events["case"] = pd.factorize(events[CASE])[0]
    return events.sort_values(["case", TIME], kind="stable", ignore_index=True)


def before(events, goal):
    """The events at which a case has not reached the goal, each with whether it will."""
    is_goal = (events[ACTIVITY] == goal).groupby(events["case"])
    return events.assign(arrives=is_goal.transform("any"))[is_goal.cumsum() == 0]


def vocabulary(events):
    attributes = events.drop(columns=[CASE, "case", TIME])
    numbers = list(attributes.select_dtypes("number"))
    common = {
        name: list(column.value_counts().index[:COUNTED_VALUES])
        for name, column in attributes.drop(columns=numbers).items()
    }
    return numbers, {name: values for name, values in common.items() if len(values) > 1}


def encode(events, numbers, categories):
    """A row for each prefix: counts of values, aggregates of numbers, and times."""
    case, time = events["case"], events[TIME]
    own = {
        "step": case.groupby(case).cumcount() + 1,
        "age": (time - time.groupby(case).transform("first")).dt.total_seconds(),
        "gap": time.groupby(case).diff().dt.total_seconds(),
        "hour": time.dt.hour,
        "weekday": time.dt.day_of_week,
    }
    parts = []
    for name, values in categories.items():
        codes = pd.Index(values).get_indexer(events[name])
        marks = pd.DataFrame(codes[:, None] == np.arange(len(values)), events.index, dtype="f4")
        parts.append(marks.groupby(case).cumsum())
        own |= {"activity": codes} if name == ACTIVITY else {}
    amounts = events[numbers].astype("f4")
    last = amounts.groupby(case).ffill()
    parts += [last, last.groupby(case).cummin(), last.groupby(case).cummax()]
    parts += [amounts.fillna(0).groupby(case).cumsum(), pd.DataFrame(own, dtype="f4")]
    return np.concatenate([part.to_numpy() for part in parts], axis=1)


def tuned(chance, case, gain):
    """The threshold at which the first alarms of the cases earn the most."""
    highest = pd.Series(chance).groupby(case).cummax()
    earlier, highest = highest.groupby(case).shift(fill_value=-1).to_numpy(), highest.to_numpy()
    return max(
        np.quantile(chance, np.linspace(0, 1, THRESHOLDS)),
        key=lambda each: gain[(earlier < each) & (each <= highest)].sum(),
    )


def fit(path, model, goal, base, increase):
    events = read(path)
    numbers, categories = vocabulary(events)
    events = before(events, goal)
    table = encode(events, numbers, categories)
    case, arrives = events["case"].to_numpy(), events["arrives"].to_numpy()
    tuning = case % 5 == 4
    examples = lightgbm.Dataset(table[~tuning], arrives[~tuning])
    trees = lightgbm.train({"objective": "binary", "verbose": -1}, examples)
    gain = arrives - float(base) - float(increase) * events.groupby("case").cumcount().to_numpy()
    threshold = tuned(trees.predict(table[tuning]), case[tuning], gain[tuning])
    saved = [goal, numbers, categories, threshold, trees.model_to_string()]
    Path(model).write_text(json.dumps(saved))


def score(path, model):
    goal, numbers, categories, threshold, trees = json.loads(Path(model).read_text())
    events = before(read(path), goal)
    chance = lightgbm.Booster(model_str=trees).predict(encode(events, numbers, categories))
    step = events.groupby("case").cumcount() + 1
    rows = events[[CASE]].assign(step=step, chance=chance, alarm=chance >= threshold)
    is_last = ~events["case"].duplicated(keep="last")
    rows[rows["alarm"] | is_last].drop_duplicates(CASE).to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    {"fit": fit, "score": score}[sys.argv[1]](*sys.argv[2:])
