/* The pendulum's filter from CasADi's generated rows and DAQP. It solves a QP only where u_des breaks a row. */

#include <daqp/api.h>

#include "rows.c"

void filter_states(const double *x, const double *u_des, double *u, int count, int solves)
{
    DAQPSettings settings;
    daqp_default_settings(&settings);
    settings.primal_tol = 1e-10;
    for (int i = 0; i < count; ++i) {
        double normals[ROWS], offsets[ROWS], lower[1 + ROWS], upper[1 + ROWS], multipliers[1 + ROWS];
        int sense[1 + ROWS] = {0};
        const double *arguments[] = {x + 2 * i};
        double *results[] = {normals, offsets};
        rows(arguments, results, 0, 0, 0);

        /* In terms of u - u_des the cost is the squared norm, for which DAQP needs no factorisation. */
        int is_broken = 0;
        lower[0] = U_MIN - u_des[i];
        upper[0] = U_MAX - u_des[i];
        for (int k = 0; k < ROWS; ++k) {
            lower[1 + k] = -(offsets[k] + normals[k] * u_des[i]);
            upper[1 + k] = DAQP_INF;
            is_broken |= lower[1 + k] > 0;
        }
        double change = 0;
        if (is_broken && solves) {
            DAQPProblem problem = {.n = 1, .m = 1 + ROWS, .ms = 1, .A = normals, .bupper = upper, .blower = lower};
            DAQPResult result = {.x = &change, .lam = multipliers};
            problem.sense = sense;
            daqp_quadprog(&result, &problem, &settings);
        }
        u[i] = u_des[i] + change;
    }
}
