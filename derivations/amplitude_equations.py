"""Strategy B's amplitude equations and kink, by the textbook route and by the package."""

import sympy as sp

import bullwhip as bw

B = bw.supply_chain("B")
found, kinks = bw.amplitude_equations(B), bw.saturation(B)
print(found)

x, eps, s = sp.symbols("x epsilon s")
T, tau, N0 = (B.symbols[name] for name in ("T", "tau", "N0"))
W = [B.steady["lam"].diff(N0, n) for n in range(5)]
a, mu = -W[1], sp.Symbol("mu")
U = sp.Function("U")(x)
critical = tau + 1 / (2 * a)


def reduced(size, orders, T_here, slopes):
    """∂U/∂t in the moving frame, order by order, for N = N0 + ε^size U(ε (i + a t)).

    Without λ, the chain reads T N'' + N' = W(F_i) − W(F_i+1), with F = N + τ N'.
    """
    terms = []

    def dt(expr):
        """By the chain rule, with what is known of ∂U/∂t so far."""
        rate = eps * a * U.diff(x) + sum(terms)
        return sum(expr.diff(U.diff(x, n)) * rate.diff(x, n) for n in range(orders + 1))

    def cut(expr, order):
        expr = sp.expand(expr)
        return sum(expr.coeff(eps, n) * eps**n for n in range(order + 1))

    for order in range(2, orders + 1):
        top = size + order
        change = cut(dt(eps**size * U), top)
        F, power, orders_placed = eps**size * U + tau * change, 1, 0
        for n in range(1, 5):
            power = cut(power * F, top - 1)
            orders_placed += slopes[n] * power / sp.factorial(n)
        difference = sum(
            -cut(orders_placed, top - n).diff(x, n) * eps**n / sp.factorial(n)
            for n in range(1, order + 1)
        )
        lacking = sp.expand(difference - change - T_here * dt(change)).coeff(eps, top)
        terms.append(eps**order * lacking)
    return sum(terms).subs(eps, 1)


def agrees(equation, expected, T_here):
    right = equation.rhs.xreplace({equation.lhs.expr: U}).xreplace({equation.lhs.expr.args[0]: x})
    return sp.expand(right.doit().xreplace({T: T_here}) - expected) == 0


print("\nStable region, N − N0 of the order ε: Burgers")
assert agrees(found.burgers, reduced(1, 2, T, W), T)
print("T = T_c + μ ε², N − N0 of the order ε²: KdV")
assert agrees(found.kdv, reduced(2, 4, critical + mu * eps**2, W), critical + mu)
print("The same T, W'' = 0, N − N0 of the order ε: modified KdV")
modified = reduced(1, 4, critical + mu * eps**2, [*W[:2], 0, *W[3:]])
assert agrees(found.mkdv, modified, critical + mu)

# The two leading terms carry the kink A tanh(κ (x − v t)) for any A. Solvability asks that the
# corrections be orthogonal to it: ∫ U · corrections dx = 0. With s = tanh κx, that is ∫ … ds.
A, kappa, v = sp.symbols("A kappa v")
kink = [A * s]
for _ in range(4):
    kink.append(kappa * (1 - s**2) * kink[-1].diff(s))
on_kink = sp.expand(modified.subs(W[4], 0)).xreplace({U.diff(x, n): kink[n] for n in range(5)})
on_kink = sp.Poly(sp.cancel((on_kink + v * kink[1]) / (A * kappa * (1 - s**2))), s)
leading = [on_kink.coeff_monomial(s**n) for n in (0, 2)]
balance = sum(on_kink.coeff_monomial(s**n) * sp.Rational(2, n + 2) for n in (1, 3))
[shape] = sp.solve(leading, [kappa**2, v], dict=True)
[height] = sp.solve(sp.expand(balance / kappa).subs(shape), A**2)
speed = shape[v].subs(A**2, height) - a
print("\nSolvability: A² =", sp.factor(height), "\nspeed =", sp.factor(speed + a), "+", -a)
assert sp.cancel((kinks.half_range**2).xreplace({T: critical + mu}) - height) == 0
assert sp.cancel(kinks.speed.xreplace({T: critical + mu}) - speed) == 0
