// For charts/sensors/per_sensor.py and charts/classical/accumulator.py.

#include "kernels.h"

KERNEL largest_average(Int rows, Int streams, Int k, const Int counts[streams], const double values[rows][k],
                       const double per_usual[streams][k], const double per_spread[streams][k], double centre,
                       double weight, double cap, double level[streams][k], double statistic[rows],
                       double detail[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            Int beyond = 0;
            for (Int j = 0; j < k; j++) beyond += fabs(values[row][j] * per_usual[s][j]) > cap;
            double over = 1;
            for (Int j = 0; beyond && j < k; j++)
                over = larger(over, fabs(values[row][j] * per_usual[s][j]) / cap);
            double kept = 1 / over;
            SIMD for (Int j = 0; j < k; j++) {
                level[s][j] = averaged(level[s][j], values[row][j] * per_usual[s][j] * kept, weight);
                detail[row][j] = centre + (level[s][j] - centre) * per_spread[s][j];
            }
            statistic[row] = largest_magnitude(k, detail[row]) + (beyond ? weight * cap * log(over) : 0);
        }
}

// Each row's sum of vectors. After the row it is shortened to decay × length - reference, at most `ceiling`.
KERNEL accumulate(Int rows, Int streams, Int k, const Int counts[streams], const double steps[rows][k],
                  double decay, double reference, double ceiling, double level[streams][k],
                  double sums[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            double squares = 0;
            for (Int j = 0; j < k; j++) {
                sums[row][j] = level[s][j] + steps[row][j];
                squares += sums[row][j] * sums[row][j];
            }
            double length = sqrt(squares), kept = smaller(decay * length - reference, ceiling);
            double share = kept > 0 ? kept / length : 0;
            SIMD for (Int j = 0; j < k; j++) level[s][j] = share * sums[row][j];
        }
}
