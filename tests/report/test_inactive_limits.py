import bullwhip as bw
from bullwhip._report.inactive_limits import without_inactive_limits


def test_only_the_terms_that_are_not_taken_are_left_out():
    def model(rate):
        return bw.Model({"x": f"{rate} - 3*x[i]"}, {"x": 0}, params={"a": 2})

    limited = model("Min(a*x[i+1], 1 + x[i]) + Max(-1, x[i-1])")
    assert without_inactive_limits(limited).equations == model("a*x[i+1] + x[i-1]").equations
    on_the_kink = model("Min(a*x[i+1], x[i])")
    assert without_inactive_limits(on_the_kink) is on_the_kink
