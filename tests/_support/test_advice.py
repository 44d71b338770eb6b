import pickle

from ctrlrules._support import advice, argument, message_of, spelled


def test_arguments_survive_nesting_raising_and_pickling():
    inner = advice("give {what} or {sample_time}, not {step:.2f}", what=argument("time"), step=0.5)
    outer = advice("{file}: {cause}", file="a.csv", cause=message_of(ValueError(inner)))
    for text in (outer, pickle.loads(pickle.dumps(outer))):
        assert text == "a.csv: give time or sample_time, not 0.50"
        assert spelled(text, str.upper) == "a.csv: give TIME or SAMPLE_TIME, not 0.50"


def test_a_value_is_never_taken_for_an_argument():
    name = "give {time}, with time."
    assert spelled(advice("{file}", file=name), str.upper) == spelled(name, str.upper) == name
