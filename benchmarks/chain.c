/* Strategy C with tau = 0 on an open chain, by Euler's method. With -Ofast, tanh comes from libmvec. */
#include <math.h>
#include <stdlib.h>

static void step(long u, double rate, double dt, double top, const double *restrict N,
                 const double *restrict lam, double *restrict N_next, double *restrict lam_next,
                 const double *restrict own)
{
    for (long i = 0; i < u; i++) {
        double watched = own[i] * N[i] + (1 - own[i]) * N[i + 1];
        N_next[i] = N[i] + dt * (lam[i] - lam[i + 1]);
        lam_next[i] = lam[i] + rate * (top - 0.5 * tanh(watched - 3) - lam[i]);
    }
    lam_next[u] = lam[u] + rate * (top - 0.5 * tanh(N[u] - 3) - lam[u]);
}

void run(long u, long steps, double c0, double T, double dt, const double *market, double *stock,
         double *restrict low, double *restrict high)
{
    double top = 1 - 0.5 * tanh(3.0);
    double *memory = calloc(5 * (u + 8), sizeof(double));
    double *N = memory, *lam = N + u + 8, *N_next = lam + u + 8, *lam_next = N_next + u + 8;
    double *own = lam_next + u + 8;
    for (long i = 0; i <= u; i++) {
        N[i] = 3;
        lam[i] = top;
        own[i] = i < u - 1 ? c0 : 1;
    }
    for (long n = 0; n < steps; n++) {
        N[u] = market[n];
        step(u, dt / T, dt, top, N, lam, N_next, lam_next, own);
        double *swap = N; N = N_next; N_next = swap;
        swap = lam; lam = lam_next; lam_next = swap;
        if (n + 1 >= steps / 2)
            for (long i = 0; i < u; i++) {
                low[i] = fmin(low[i], N[i]);
                high[i] = fmax(high[i], N[i]);
            }
    }
    for (long i = 0; i < u; i++)
        stock[i] = N[i];
    free(memory);
}
