"""The warnings of a fit are findings, also after pickling."""

import pickle

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.identification import evidence_of


@pytest.fixture(scope="module")
def noise_only():
    time = np.arange(200.0)
    return cr.fit((time, 1.0 * (time >= 50), np.random.default_rng(1).normal(size=time.size)))


def unsafe(fit):
    return [each for each in fit.warnings if each.severity == "unsafe"]


def test_the_objection_is_the_one_unsafe_warning(noise_only):
    (warning,) = unsafe(noise_only)
    assert warning.code == "no-gains" and evidence_of(noise_only).objection in warning
    assert "other" not in {each.code for each in noise_only.warnings}


def test_a_pickle_keeps_the_codes(noise_only):
    opened = pickle.loads(pickle.dumps(noise_only))
    assert [each.code for each in opened.warnings] == [each.code for each in noise_only.warnings]


def test_the_plain_text_of_an_old_pickle_becomes_findings(noise_only):
    old = pickle.loads(pickle.dumps(noise_only))
    vars(old)["warnings"] = tuple(map(str, old.warnings))
    opened = pickle.loads(pickle.dumps(old))
    assert opened.warnings == noise_only.warnings and unsafe(opened) == unsafe(noise_only)
