"""What differs between the versions of pandas that we support."""

import numpy as np
import pandas as pd

# Text in which a missing cell stays missing. pandas 3 calls it "str", but before that astype("str") writes "nan".
TEXT = (
    pd.StringDtype("pyarrow_numpy")
    if pd.__version__.startswith("2.2.")
    else pd.StringDtype("pyarrow", np.nan)
)
