// For charts/pca/measuring.py.

#include "products.h"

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
                const double *kept = terms[row - first], *left_out = kept + components[s];
                statistics[row][0] = dot(components[s], kept, kept);
                statistics[row][1] = dot(k - components[s], left_out, left_out);
                SIMD for (Int j = 0; j < k; j++) noise[row][j] *= noise[row][j] * unit[s][j] * unit[s][j];
                SIMD for (Int j = 0; j < sensors; j++) errors[row][0][j] = window[row][j] - level_mean[s][j];
            }

            multiply((Product){n, sensors, sensors, errors[first][0], 2 * sensors, **given_the_others[s],
                               errors[first][1], 2 * sensors, x[next], n * width});
        }
}
