/* Our interface over cvxpygen's QOCO code. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cpg_solve.h"
#include "cpg_workspace.h"
#include "edgewatt_solver.h"
#include "sizes.h"

int32_t ew_abi(void) { return EW_ABI; }

static double worse(double worst, double value) { return value <= worst ? worst : value; }

/* Adds M x to `rows` and M' y to `columns`. */
static void multiply(const cpg_csc *m, const double *x, const double *y, double *rows, double *columns) {
    for (int j = 0; j < EW_N; j++)
        for (int k = m->p[j]; k < m->p[j + 1]; k++) {
            rows[m->i[k]] += m->x[k] * x[j];
            columns[j] += m->x[k] * y[m->i[k]];
        }
}

static void check(const double *answer, ew_info *info) {
    static double rows[EW_P + EW_M], gradient[EW_N];
    const double *x = answer, *y = x + EW_N, *z = y + EW_P;
    double primal = 0, dual = 0, cost = 0, bound = 0, size = 1, price = 1;
    memset(rows, 0, sizeof rows);
    memcpy(gradient, Canon_Params.c, sizeof gradient);
    multiply(Canon_Params.A, x, y, rows, gradient);
    multiply(Canon_Params.G, x, z, rows + EW_P, gradient);
    for (int j = 0; j < EW_N; j++) {
        cost += Canon_Params.c[j] * x[j];
        size = worse(size, fabs(x[j]));
        price = worse(price, fabs(Canon_Params.c[j]));
        dual = worse(dual, fabs(gradient[j]));
    }
    for (int i = 0; i < EW_P; i++) {
        primal = worse(primal, fabs(rows[i] - Canon_Params.b[i]));
        bound -= Canon_Params.b[i] * y[i];
    }
    for (int i = 0; i < EW_M; i++) {
        primal = worse(primal, rows[EW_P + i] - Canon_Params.h[i]);
        dual = worse(dual, -z[i]);
        bound -= Canon_Params.h[i] * z[i];
    }
    info->objective = cost;
    info->primal_residual = primal / size;
    info->dual_residual = dual / price;
    info->gap = fabs(cost - bound) / worse(1, fabs(cost));
}

int32_t ew_solve(const double *parameters, double *answer, ew_info *info) {
    for (int i = 0; i < EW_PARAMETERS; i++)
        if (!isfinite(parameters[i])) return EW_BAD_PARAMETER;
    memcpy(cpg_params_vec, parameters, EW_PARAMETERS * sizeof *parameters);
    EW_CANONICALIZE

    /* QOCO starts from the scaling that its last solve left, and goes wrong: set it up anew each time. */
    const cpg_csc *a = Canon_Params.A, *g = Canon_Params.G;
    QOCOCscMatrix A, G;
    QOCOSettings settings;
    QOCOSolver *solver = malloc(sizeof *solver);
    if (!solver) return EW_FAILED;
    qoco_set_csc(&A, EW_P, EW_N, a->nnz, a->x, a->p, a->i);
    qoco_set_csc(&G, EW_M, EW_N, g->nnz, g->x, g->p, g->i);
    set_default_settings(&settings);
    settings.abstol = settings.reltol = 1e-9;
    if (qoco_setup(solver, EW_N, EW_M, EW_P, NULL, Canon_Params.c, &A, Canon_Params.b, &G, Canon_Params.h,
                   EW_M, 0, NULL, &settings)) {
        free(solver);
        return EW_FAILED;
    }
    int status = qoco_solve(solver);
    memcpy(answer, solver->sol->x, EW_N * sizeof *answer);
    memcpy(answer + EW_N, solver->sol->y, EW_P * sizeof *answer);
    memcpy(answer + EW_N + EW_P, solver->sol->z, EW_M * sizeof *answer);
    info->iterations = solver->sol->iters;
    qoco_cleanup(solver);
    check(answer, info);
    if (status == QOCO_MAX_ITER) return EW_ITERATION_LIMIT;
    return status == QOCO_SOLVED || status == QOCO_SOLVED_INACCURATE ? EW_SOLVED : EW_FAILED;
}
