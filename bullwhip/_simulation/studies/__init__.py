"""Many runs: sweeps, bifurcation diagrams and Lyapunov exponents."""
