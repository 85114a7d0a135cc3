/* What the entry points over cvxpygen's own back ends share. These keep their state in globals. */
#ifndef EW_STOCK_H
#define EW_STOCK_H

#include "cpg_solve.h"
#include "cpg_workspace.h"
#include "problem.h"

#define EW_CONE_ROWS (EW_ROWS - EW_EQUALITIES)

size_t ew_backend_bytes(void) { return 0; }

/* Takes the parameters, and marks all canonical data as outdated. */
static inline void ew_set_parameters(const double *parameters) {
    ew_copy(cpg_params_vec, parameters, EW_PARAMETERS);
    memset(&Canon_Outdated, 1, sizeof Canon_Outdated);
}

static inline void ew_gather(double *answer, const double *x, const double *y, const double *z) {
    ew_copy(answer, x, EW_VARIABLES);
    if (EW_EQUALITIES) ew_copy(answer + EW_VARIABLES, y, EW_EQUALITIES);
    ew_copy(answer + EW_VARIABLES + EW_EQUALITIES, z, EW_CONE_ROWS);
}

#endif
