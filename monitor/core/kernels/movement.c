// For charts/sensors/robust/movement.py.

#include "kernels.h"

enum { LAST, OLDER, FAST, SLOW };

KERNEL track(Int rows, Int streams, Int k, const Int counts[streams], const double x[rows][k],
             double fast_weight, double slow_weight, double scatter_weight, double wildest_step,
             double averages[streams][4][k], double mean_step[streams][k],
             double fast[rows][k], double slow[rows][k], double scatter[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++)
            SIMD for (Int j = 0; j < k; j++) {
                double last = averages[s][LAST][j], older = averages[s][OLDER][j];
                double now = isnan(x[row][j]) ? last : x[row][j];
                double median = clipped(older, smaller(now, last), larger(now, last));
                double quick = averaged(averages[s][FAST][j], median, fast_weight);
                double step = smaller(fabs(now - last), wildest_step);
                averages[s][LAST][j] = now;
                averages[s][OLDER][j] = last;
                fast[row][j] = averages[s][FAST][j] = quick;
                slow[row][j] = averages[s][SLOW][j] = averaged(averages[s][SLOW][j], quick, slow_weight);
                scatter[row][j] = mean_step[s][j] = averaged(mean_step[s][j], step, scatter_weight);
            }
}

// Each change as a ratio to its limit, or to the recent ones if they were larger; and the rows in which
// any ratio is over 1. The other rows of `ratio` are left as they were.
KERNEL large_changes(Int rows, Int streams, Int k, const Int counts[streams], const double fast[rows][k],
                     const double slow[rows][k], const double per_limit[streams][k], double weight,
                     double noisy, double recent[streams][k], bool any_large[rows], double ratio[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            double size[k], needed[k];
            Int large = 0;
            for (Int j = 0; j < k; j++) {
                size[j] = fabs(fast[row][j] - slow[row][j]) * per_limit[s][j];
                recent[s][j] = averaged(recent[s][j], smaller(size[j], 1), weight);
                needed[j] = larger(noisy * recent[s][j], 1);
                large += size[j] > needed[j];
            }
            any_large[row] = large;
            if (large)
                SIMD for (Int j = 0; j < k; j++) ratio[row][j] = size[j] / needed[j];
        }
}

// Which flags have stood for `lasting` rows on end. Only the `chosen` rows have any, and an entry in `flags`.
KERNEL have_lasted(Int rows, Int streams, Int k, Int some, const Int counts[streams], const bool chosen[rows],
                   const bool flags[some][k], Int lasting, uint8_t run[streams][k], bool lasted[some][k]) {
    for (Int s = 0, row = 0, i = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            if (!chosen[row]) {
                memset(run[s], 0, k);
                continue;
            }
            for (Int j = 0; j < k; j++) {
                run[s][j] = flags[i][j] ? run[s][j] + (run[s][j] < lasting) : 0;
                lasted[i][j] = run[s][j] >= lasting;
            }
            i++;
        }
}
