#include "stock.h"

int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations) {
    (void)workspace, (void)start;
    Workspace *solver = &qoco_custom_workspace;
    ew_set_parameters(parameters);
    solver->n = 0;                     /* makes cvxpygen load the data anew, so no solve depends on the last */
    cpg_set_solver_default_settings(); /* without this QOCOGEN does nothing, and does not say so */
    solver->settings.abstol = solver->settings.reltol = settings.tolerance > 0 ? settings.tolerance : 1e-9;
    if (settings.max_iterations > 0) solver->settings.max_iters = settings.max_iterations;
    cpg_solve();
    ew_gather(answer, solver->sol.x, solver->sol.y, solver->sol.z);
    *iterations = solver->sol.iters;
    return *iterations >= solver->settings.max_iters ? EW_ITERATION_LIMIT : EW_FAILED;
}
