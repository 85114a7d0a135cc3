/* QOCO starts from the scaling that its last solve left, and goes wrong: it is set up anew each time.
 * cvxpygen's own set-up leaks, so this calls QOCO itself on cvxpygen's canonical data. */
#include <stdlib.h>

#include "canonicalise.h"
#include "stock.h"

static QOCOCscMatrix *matrix(QOCOCscMatrix *to, int rows, const cpg_csc *from) {
    if (!rows) return NULL;
    qoco_set_csc(to, rows, EW_VARIABLES, from->nnz, from->x, from->p, from->i);
    return to;
}

/* cvxpygen gives both triangles of P, and QOCO takes the upper one. */
static QOCOCscMatrix *upper_triangle(QOCOCscMatrix *to) {
#if EW_P_ENTRIES
    static QOCOFloat values[EW_P_ENTRIES];
    static QOCOInt rows[EW_P_ENTRIES], starts[EW_VARIABLES + 1];
    const cpg_csc *p = Canon_Params.P;
    int count = 0;
    for (int j = 0; j < EW_VARIABLES; starts[++j] = count)
        for (int k = p->p[j]; k < p->p[j + 1] && p->i[k] <= j; k++, count++) {
            rows[count] = p->i[k];
            values[count] = p->x[k];
        }
    qoco_set_csc(to, EW_VARIABLES, EW_VARIABLES, count, values, starts, rows);
#endif
    return EW_P_ENTRIES ? to : NULL;
}

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    (void)workspace, (void)start;
    ew_clear(answer, EW_VARIABLES + EW_ROWS);
    ew_set_parameters(parameters);
    EW_CANONICALISE

    QOCOCscMatrix p, a, g;
    QOCOSettings chosen;
    set_default_settings(&chosen);
    chosen.abstol = chosen.reltol = settings.tolerance > 0 ? settings.tolerance : 1e-9;
    if (settings.max_iterations > 0) chosen.max_iters = settings.max_iterations;
    QOCOSolver *solver = malloc(sizeof *solver);
    if (!solver || qoco_setup(solver, EW_VARIABLES, EW_CONE_ROWS, EW_EQUALITIES, upper_triangle(&p),
                              Canon_Params.c, matrix(&a, EW_EQUALITIES, Canon_Params.A),
                              EW_EQUALITIES ? Canon_Params.b : NULL, matrix(&g, EW_CONE_ROWS, Canon_Params.G),
                              Canon_Params.h, EW_INEQUALITIES, EW_CONES,
                              EW_CONES ? (QOCOInt *)ew_cone_sizes : NULL, &chosen)) {
        free(solver);
        return EW_FAILED;
    }
    const int status = qoco_solve(solver);
    ew_gather(answer, solver->sol->x, solver->sol->y, solver->sol->z);
    *iterations = solver->sol->iters;
    qoco_cleanup(solver);
    return status == QOCO_MAX_ITER ? EW_ITERATION_LIMIT : EW_FAILED;
}
