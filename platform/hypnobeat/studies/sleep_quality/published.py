"""What Li et al. published (Sensors 23:328, 2023) about sleep quality, with the features under our names."""

# SVM-RFE kept these features (section 4.1).
KEPT = (
    *("sleep_efficiency", "total_sleep_time", "long_awakenings", "transition_intensity", "early_waking"),
    *("nrem_time", "wake_time", "rem_share", "deep_share"),
)
# Table 6's shares are these counts, in the test half of 74 good and 39 poor nights. Rows are the reported class.
CONFUSION = ((29, 8), (4, 15))
