import hypnobeat


def test_the_swings_of_apnea_are_not_fibrillation(real_data, workspace):
    hypnobeat.ingest("hugcdn", real_data / "hugcdn")
    flags = hypnobeat.open_cohort("hugcdn").irregular.values
    assert flags[flags >= 0].mean() <= 0.02
