import pytest

from ddsopf import InputError
from ddsopf.study.rules import resolve_rules


def test_outages_imply_the_saturating_response(network):
    assert resolve_rules(network).response == resolve_rules(network, outages="none").response == "affine"
    assert resolve_rules(network, response="saturating", outages=[]).saturating
    rules = resolve_rules(network, outages="generators", outage_rating="RATE_B", outage_voltage_band=0.05)
    assert (rules.response, rules.rating, rules.voltage_band) == ("saturating", "rateB", 0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"response": "linear"}, "affine, saturating"),
        ({"response": "affine", "outages": "all"}, "need the saturating response"),
        ({"outage_rating": 1.3}, "outage_rating .* no outages"),
        ({"outage_voltage_band": 0.0}, "outage_voltage_band .* no outages"),
        *(({"outages": "all", "outage_rating": bad}, "rateA") for bad in ("rateD", 0, float("nan"), True)),
        *(({"outages": "all", "outage_voltage_band": bad}, "0.05") for bad in (-0.1, 5, "wide")),
    ],
)
def test_options_that_make_no_sense_are_refused(network, options, cause):
    with pytest.raises(InputError, match=cause):
        resolve_rules(network, **options)
