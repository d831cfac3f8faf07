import pytest
from gnuradio.otfs.common.units import quantity, with_prefix


@pytest.mark.parametrize("text", ["7.68M", "7.68e6", "7680000", " 7680k ", "0.00768G"])
def test_spellings_of_one_value(text):
    assert quantity(text) == 7680000


@pytest.mark.parametrize("text", ["", "M", "fast", "nan", "inf", "1,5", "1e999"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        quantity(text)


def test_prefix_is_written():
    assert with_prefix(15.36e6, "Hz") == "15.36 MHz"
