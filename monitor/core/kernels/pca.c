// For charts/pca/detector.py.

#include "kernels.h"

// The rows with a value that is NaN, or larger in magnitude than its bound.
KERNEL any_beyond(Int rows, Int streams, Int k, const Int counts[streams], const double values[rows][k],
                  const double bound[streams][k], bool found[rows]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            Int within = 0;
            for (Int j = 0; j < k; j++) within += fabs(values[row][j]) <= bound[s][j];
            found[row] = within < k;
        }
}

// The first values of each window less their mean, and less what `centred` holds if they were `predicted`.
// The first half of the `errors` gets the sensors less the mean of their levels.
KERNEL centre(Int rows, Int streams, Int width, Int k, Int sensors, const Int counts[streams],
              const double window[rows][width], bool predicted, const double mean[streams][k],
              const double level_mean[streams][sensors],  // or NULL
              double centred[rows][k], double errors[rows][2][sensors]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            SIMD for (Int j = 0; j < k; j++)
                centred[row][j] = window[row][j] - ((predicted ? centred[row][j] : 0) + mean[s][j]);
            if (level_mean)
                SIMD for (Int j = 0; j < sensors; j++) errors[row][0][j] = window[row][j] - level_mean[s][j];
        }
}

// T² and SPE from their `terms`, which are then replaced by the square of each residual in its unit.
KERNEL squares(Int rows, Int streams, Int k, const Int counts[streams], double terms[rows][k],
               const Int components[streams], const double residuals[rows][k], const double unit[streams][k],
               double statistics[rows][2]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            double t2 = 0, spe = 0;
            _Pragma("omp simd reduction(+:t2, spe)") for (Int j = 0; j < k; j++) {
                double square = terms[row][j] * terms[row][j], error = residuals[row][j] * unit[s][j];
                t2 += j < components[s] ? square : 0;
                spe += j < components[s] ? 0 : square;
                terms[row][j] = error * error;
            }
            statistics[row][0] = t2, statistics[row][1] = spe;
        }
}
