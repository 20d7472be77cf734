// For charts/pca/detector.py.

#include "products.h"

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

// T² and SPE are the sums of the squared `terms`, up to the number of components and from there on.
INLINE void sum_squares(Int k, Int components, const double terms[k], double statistics[2]) {
    double t2 = 0, spe = 0;
    _Pragma("omp simd reduction(+:t2, spe)") for (Int j = 0; j < k; j++) {
        t2 += j < components ? terms[j] * terms[j] : 0;
        spe += j < components ? 0 : terms[j] * terms[j];
    }
    statistics[0] = t2, statistics[1] = spe;
}

// A row of `x` has the `k` values that the PCA watches, then the `inputs` that predict them, if any.
// `noise` gets the square of each residual in its unit, and `errors` those of levels.py, from a window's
// first `sensors`, which may be 0. Rows go through all the steps a `tile` at a time, to stay in the cache.
KERNEL measure(Int rows, Int streams, Int width, Int k, Int inputs, Int places, Int sensors, Int tile,
               const Int counts[streams], const double x[rows][width],
               const double (*coefficients[streams])[inputs][k], const double mean[streams][k],
               const double (*projection[streams])[k][k], const Int components[streams],
               const double unit[streams][k], const double window[rows][places],
               const double level_mean[streams][sensors],
               const double (*given_the_others[streams])[sensors][sensors], double terms[tile][k],
               double statistics[rows][2], double noise[rows][k], double errors[rows][2][sensors]) {
    for (Int s = 0, first = 0, n; s < streams; s++)
        for (Int end = first + counts[s]; first < end; first += n) {
            n = end - first < tile ? end - first : tile;
            Int next = first + n;
            multiply((Product){n, inputs, k, x[first] + k, width, **coefficients[s], terms[0], k,
                               noise[first], n * k});
            for (Int row = first; row < next; row++)
                SIMD for (Int j = 0; j < k; j++)
                    noise[row][j] = x[row][j] - (terms[row - first][j] + mean[s][j]);

            multiply((Product){n, k, k, noise[first], k, **projection[s], terms[0], k,
                               errors[first][0], n * 2 * sensors});
            for (Int row = first; row < next; row++) {
                sum_squares(k, components[s], terms[row - first], statistics[row]);
                SIMD for (Int j = 0; j < k; j++) noise[row][j] *= noise[row][j] * unit[s][j] * unit[s][j];
                SIMD for (Int j = 0; j < sensors; j++) errors[row][0][j] = window[row][j] - level_mean[s][j];
            }

            multiply((Product){n, sensors, sensors, errors[first][0], 2 * sensors, **given_the_others[s],
                               errors[first][1], 2 * sensors, x[next], n * width});
        }
}
