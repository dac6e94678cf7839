"""EconML's doubly robust learner, in the peers' Python: python uplift_peer.py IN.npz OUT.npy.

It learns from rows of `features` that were `acted` on or not, and their `harm`, and writes the harm
that acting would prevent at each of the rows `asked`.
"""

import sys

import numpy as np
from econml.dr import DRLearner
from lightgbm import LGBMClassifier, LGBMRegressor

given = np.load(sys.argv[1])
features, asked = (np.nan_to_num(given[key], nan=-1) for key in ("features", "asked"))
quiet = {"verbose": -1, "random_state": 0}
learner = DRLearner(
    model_propensity=LGBMClassifier(n_estimators=50, num_leaves=8, **quiet),
    model_regression=LGBMRegressor(**quiet),
    model_final=LGBMRegressor(n_estimators=60, num_leaves=8, min_child_samples=100, **quiet),
    min_propensity=0.05,
    cv=3,
    random_state=0,
)
learner.fit(given["harm"], given["acted"], X=features)
np.save(sys.argv[2], -learner.effect(asked))
