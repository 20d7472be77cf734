// For charts/sensors/lagged_rows.py.

#include "kernels.h"

INLINE void standardise_row(Int k, const double x[k], const double mean[k], const double inverse_scale[k],
                            double furthest, double z[k]) {
    SIMD for (Int j = 0; j < k; j++) z[j] = clipped((x[j] - mean[j]) * inverse_scale[j], -furthest, furthest);
}

// In the first `k` values of each row.
KERNEL count_missing(Int rows, Int width, Int k, const double values[rows][width], Int missing[rows]) {
    for (Int row = 0; row < rows; row++) {
        Int count = 0;
        for (Int j = 0; j < k; j++) count += isnan(values[row][j]) != 0;
        missing[row] = count;
    }
}

KERNEL standardise(Int rows, Int streams, Int k, const Int counts[streams], const double values[rows][k],
                   const double mean[streams][k], const double inverse_scale[streams][k], double furthest,
                   double z[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++)
            standardise_row(k, values[row], mean[s], inverse_scale[s], furthest, z[row]);
}

// `recent` has the rows before these, the newest first. A window has a row and `places` - 1 lags.
KERNEL windows(Int rows, Int streams, Int k, Int kept, Int places, const Int counts[streams],
               const double values[rows][k], const Int depth[rows], const double recent[streams][kept][k],
               const double mean[streams][k], const double inverse_scale[streams][k], double furthest,
               double window[rows][places][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int own = 0; own < counts[s]; own++, row++)
            for (Int lag = 0; lag < places; lag++) {
                const double *x = lag <= own ? values[row - lag] : recent[s][lag - own - 1];
                if (lag <= depth[row])
                    standardise_row(k, x, mean[s], inverse_scale[s], furthest, window[row][lag]);
                else
                    for (Int j = 0; j < k; j++) window[row][lag][j] = NAN;
            }
}
