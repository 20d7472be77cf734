// For charts/segments.py.

#include "kernels.h"

KERNEL ewma(Int rows, Int streams, Int k, const Int counts[streams], const double values[rows][k],
            double weight, double level[streams][k], double smoothed[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++)
            SIMD for (Int j = 0; j < k; j++) {
                smoothed[row][j] = averaged(level[s][j], values[row][j], weight);
                level[s][j] = isnan(values[row][j]) ? level[s][j] : smoothed[row][j];
            }
}

KERNEL count_since(Int rows, Int streams, const Int counts[streams], const bool adds[rows],
                   const bool ends[rows], const Int carried[streams], Int counted[rows]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s], count = carried[s]; row < end; row++)
            counted[row] = count = ends[row] ? 0 : count + adds[row];
}

KERNEL latest(Int rows, Int streams, const Int counts[streams], const bool flags[rows], Int found[rows]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s], last = -1; row < end; row++)
            found[row] = last = flags[row] ? row : last;
}
