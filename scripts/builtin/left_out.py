"""Predictions for each cohort by models that learnt only from the other cohorts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from builtin.coarse_stager import train_coarse
from builtin.nights import Record

from hypnobeat.evaluation.folds import subject_folds
from hypnobeat.models.apnea_minutes.model import FEATURE_SETS, ApneaDetector
from hypnobeat.models.apnea_minutes.settings import DetectorSettings
from hypnobeat.models.apnea_minutes.training import LabelledNight, train_detectors
from hypnobeat.models.network.averaged import Networks
from hypnobeat.models.network.ensembles import MapAll
from hypnobeat.models.staging.features import StagingFeatures
from hypnobeat.models.staging.model import Stager
from hypnobeat.models.staging.settings import Recipe, StagerSettings
from hypnobeat.models.staging.training import StagedNight, train_stagers


def stagers_without(map_all: MapAll, records: Sequence[Record]) -> dict[str, Stager]:
    """For each cohort, a stager that never saw it. Each is asked to serve every signal, as the built-in one is."""
    cohorts = sorted({record.cohort for record in records})
    masks = [np.array([record.cohort != cohort for record in records]) for cohort in cohorts]
    nights = [StagedNight(own.night, StagingFeatures().compute(own.night), own.subject, Recipe()) for own in records]
    stagers = [stager for stager, _ in train_stagers(map_all, nights, masks, StagerSettings())]
    return {
        cohort: replace(stager, scope=replace(stager.scope, beats=True, heart_rate=True)).with_coarse(coarse)
        for cohort, stager, coarse in zip(cohorts, stagers, train_coarse(map_all, records, masks), strict=True)
    }


def held_out_parts(stager: Stager, learnt_from: Sequence[Record]) -> list[Stager]:
    """For each night that `stager` learnt from, the stager with only those networks that never saw its subject."""
    assert stager.coarse is not None
    subjects = [record.subject for record in learnt_from]

    def held_out(networks: Networks) -> list[Networks]:
        folds = subject_folds(subjects, len(networks.members), seed=0)
        return [replace(networks, members=[networks.members[fold]]) for fold in folds]

    return [
        replace(stager, networks=fine, coarse=replace(stager.coarse, networks=coarse))
        for fine, coarse in zip(held_out(stager.networks), held_out(stager.coarse.networks), strict=True)
    ]


def detectors_without(map_all: MapAll, records: Sequence[Record], cohorts: Sequence[str]) -> dict[str, ApneaDetector]:
    """For each of `cohorts`, a detector that never saw it."""
    settings = DetectorSettings()
    nights = [
        LabelledNight(
            own.night, [features.compute(own.night) for features in FEATURE_SETS], own.subject, settings.stretch
        )
        for own in records
    ]
    masks = [np.array([record.cohort != cohort for record in records]) for cohort in cohorts]
    detectors = [detector for detector, _ in train_detectors(map_all, nights, masks, settings)]
    return dict(zip(cohorts, detectors, strict=True))
