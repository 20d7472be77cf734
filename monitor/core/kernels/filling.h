// Putting what the other values of a row imply in its missing places, by the formula of
// estimators/missing_values.py. Its equations are positive definite, so the elimination needs no pivots.

#include "kernels.h"

// List the missing places, and give their number m. `work` gets the LU factors of their m × m precision.
INLINE Int factorise(Int k, const bool missing[k], const double precision[k][k], Int place[k],
                     double work[k][k]) {
    Int m = 0;
    for (Int j = 0; j < k; j++)
        if (missing[j]) place[m++] = j;
    for (Int a = 0; a < m; a++)
        for (Int b = 0; b < m; b++) work[a][b] = precision[place[a]][place[b]];
    for (Int a = 0; a < m; a++)
        for (Int b = a + 1; b < m; b++) {
            double factor = work[b][a] /= work[a][a];
            SIMD for (Int c = a + 1; c < m; c++) work[b][c] -= factor * work[a][c];
        }
    return m;
}

INLINE void fill(Int k, double x[k], const double precision[k][k], Int m, const Int place[k],
                 const double work[k][k]) {
    double y[k];
    for (Int a = 0; a < m; a++) x[place[a]] = 0;
    for (Int a = 0; a < m; a++) y[a] = -dot(k, precision[place[a]], x) - dot(a, work[a], y);
    for (Int a = m - 1; a >= 0; a--)
        x[place[a]] = y[a] = (y[a] - dot(m - a - 1, work[a] + a + 1, y + a + 1)) / work[a][a];
}
