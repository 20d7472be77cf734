// For charts/sensors/robust/rounding.py.

#include "kernels.h"

// Single precision leaves this much of a decimal number.
INLINE bool is_whole(double number) { return fabs(rint(number) - number) < 1e-4; }

// How round a reading is: 1 on its grid, 2 on ten times that, else 0. `least` has the least of each row's
// and the `kept` before it, which `before` holds with the newest first.
KERNEL roundness(Int rows, Int streams, Int k, Int kept, const Int counts[streams],
                 const double readings[rows][k], const double per_grid[streams][k],
                 int8_t before[streams][kept][k], int8_t least[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s], plain = 0; row < end; row++) {
            Int whole = 0;
            for (Int j = 0; j < k; j++) whole += is_whole(readings[row][j] * per_grid[s][j]);
            plain = whole ? 0 : plain + 1;
            memset(least[row], 0, k);
            if (plain > kept) continue;  // nothing is round, here or before
            int8_t now[k];
            for (Int j = 0; j < k; j++) {
                double counted = readings[row][j] * per_grid[s][j];
                least[row][j] = now[j] = whole && is_whole(counted) ? 1 + is_whole(counted / 10) : 0;
            }
            for (Int age = 0; age < kept; age++)
                SIMD for (Int j = 0; j < k; j++)
                    least[row][j] = before[s][age][j] < least[row][j] ? before[s][age][j] : least[row][j];
            memmove(before[s][1], before[s][0], (kept - 1) * k);
            memcpy(before[s][0], now, k);
        }
}
