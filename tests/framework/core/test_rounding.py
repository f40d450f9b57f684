from lossnet.core.rounding import complement, significant


def test_significant_digits_do_not_depend_on_the_scale():
    assert significant(123_456, 2) == 120_000
    assert significant(-0.00123456, 3) == -0.00123


def test_floating_point_noise_is_removed():
    assert significant(0.1 + 0.2) == 0.3
    assert complement(0.9) == 0.1
