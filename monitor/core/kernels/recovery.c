// For charts/percentile/recovery.py.

#include "kernels.h"

enum { EVIDENCE, COUNT, MEAN, VARIANCE };

INLINE void weigh(double z, double smallest, double largest, double most, double memory, double side[4]) {
    double trust = side[COUNT] / (side[COUNT] + 2);  // a few subgroups overstate a shift
    double shift = clipped(trust * side[MEAN], smallest, largest);
    double scatter = larger(trust * side[VARIANCE], 1);
    double at = scatter > 1 ? larger(z, -shift / (scatter - 1)) : z;  // the far side is no sign of a shift
    double evidence = side[EVIDENCE] + (at * at - (at - shift) * (at - shift) / scatter - log(scatter)) / 2;
    if (evidence <= 0) {
        memset(side, 0, 4 * sizeof *side);
        return;
    }
    double count = smaller(side[COUNT] + 1, memory), step = (z - side[MEAN]) / count;
    side[EVIDENCE] = smaller(evidence, most);
    side[COUNT] = count;
    side[MEAN] += step;
    side[VARIANCE] = (1 - 1 / count) * (side[VARIANCE] + count * step * step);
}

KERNEL shift_holds(Int rows, Int streams, const Int counts[streams], const double scores[rows],
                   double smallest, double largest, double most, double memory, double holds_above,
                   double sides[streams][2][4], bool held[rows]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            held[row] = false;
            for (int high = 0; high < 2 && !isnan(scores[row]); high++) {
                double z = high ? scores[row] : -scores[row], *side = sides[s][high];
                if (side[EVIDENCE] || z > smallest / 2) weigh(z, smallest, largest, most, memory, side);
                held[row] |= side[EVIDENCE] > holds_above;
            }
        }
}
