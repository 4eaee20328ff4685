from harness_digits import DIGITS, Config

from harness.testing import check_domain


def test_the_domain_conforms_and_leaves_out_its_training_rows():
    assert len(check_domain(DIGITS, Config(training_rows=100)).frame) == 1797 - 100
