"""What Li et al. published (Sensors 23:328, 2023) about their stager, with the features under our names."""

import numpy as np

# Table 7: the accuracy and Youden's index of the best combination for REM.
BEST_REM_COMBINATION = (0.807, 0.560)

# Tables A1 and A2 as printed: a row for each predicted class and a column for each scored one, as W, REM, LIGHT, DEEP.
_PRINTED = {
    "CinC 2018": [[6388, 1795, 3970, 418], [1930, 5601, 5050, 277], [710, 1196, 23060, 902], [117, 63, 4589, 6013]],
    "SHHS1": [[8325, 2147, 5198, 395], [2388, 7210, 6092, 310], [985, 1334, 27869, 1021], [320, 173, 5412, 6497]],
}
# Our matrices have a row for each scored class, in the order W, LIGHT, DEEP, REM.
_OUR_ORDER = [0, 2, 3, 1]
CONFUSIONS = {name: np.array(counts).T[np.ix_(_OUR_ORDER, _OUR_ORDER)] for name, counts in _PRINTED.items()}
