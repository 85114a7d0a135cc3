/* Solves each parameter vector on standard input, cold and then warm, and prints how it went. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "edgewatt_solver.h"

int main(void) {
    double *parameters = malloc(ew_parameter_count() * sizeof(double));
    double *answer = malloc(ew_answer_count() * sizeof(double));
    void *workspace = malloc(ew_workspace_bytes());
    while (fread(parameters, sizeof(double), ew_parameter_count(), stdin) == ew_parameter_count()) {
        ew_info info;
        for (int warm = 0; warm < 2; warm++) {
            memset(workspace, 0xff, ew_workspace_bytes()); /* NaN, for anything that is read too soon */
            const double *start = warm ? answer : NULL;
            const int status = (int)ew_solve(workspace, parameters, start, NULL, answer, &info);
            printf("%d %.17g ", status, info.objective);
        }
        printf("\n");
    }
    free(parameters);
    free(answer);
    free(workspace);
    return 0;
}
